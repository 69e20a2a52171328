"""The 4x long training sequences of IEEE 802.11be, EHT-LTF, which 802.11ax's links use too."""

import numpy as np

from derotate.common.arrays import FloatArray

# For each width in MHz, a bit for each active tone from the lowest up: 1 for a negative one.
_SIGNS = {
    20: "d446f9e50b21b84f65ebf3ec457c74548da88df3f5e9bc809ecbd618277500",
    40: (
        "7b2a5cfecbe8c613568c7b2fa3009a0b9feca973fb2fa31fb2a5ce134173a13568c04d05ce7b2a5ce134173bd952e77b"
        "2a5cfecbe8c5eca97384d05cf0"
    ),
    80: (
        "2bb9061591bc7e044eb28313a4b0c13ba9511be7a9b90e10113aca0c4e92d511be7a9b90e17eec535f3b16d0304eea54"
        "46f9ea6e4386044eb28313a4baf19fa6535c880b68dcfbe7d88af8f626bf9d8b68b28ddfd25c8c179f622be3d89a8b28"
        "ddfd25c8c10609dd41c27657e762daaca377f4972305e7d88af8f626a0"
    ),
    160: (
        "2bb9061591bc7e044eb28313a4b0c13ba9511be7a9b90e10113aca0c4e92d511be7a9b90e17eec535f3b16d0304eea54"
        "46f9ea6e4386044eb28313a4baf19fa6535c880b68dcfbe7d88af8f626bf9d8b68b28ddfd25c8c179f622be3d89a8b28"
        "ddfd25c8c10609dd41c27657e762daaca377f4972305e7d88af8f626a2bb9061591bc7e044eb28313a4b0c13ba9511be"
        "7a9b90e10113aca0c4e92d511be7a9b90e17eec535f3b16d0304eea5446f9ea6e4386044eb28313a4baf1a059aca377f"
        "49723041827750709d9406274974d72202da373e8609dd41c276574d72202da373ef9f622be3d89a8189d25535c880b6"
        "8dcfa1827750709d95"
    ),
    320: (
        "7b73b457835cdc6694503aec0a5561fed8b89b840b582624cf0415bee57c2ce0ac412bef866dcdf297ef13715d5da73d"
        "281bae0514b31d9d60f516e76f4ef40f6e768af06b9b8cd28a075d814bce5baba8ec8f7e94fb3b661f7d48235073fc15"
        "88257df0cdb9be52fde26e2e4807955afc8a3f5d699c4c53e15d231217b73b457835cdc6694503aec0a5561fed8b89b8"
        "40b582624cf0415bee57c2ce0ac412bef866dcdf297ef13715d5da73d281bae0514b31d9d60f516e76f4ecbf09189750"
        "f9464732d75f8a27eb431a454571370816b04c499e082b7dcaf8c03ea77da820f324641ad021d91d1b7f86aa50375c0a"
        "29663b3ac1ea2dcede848c4ba87ca323996bafc513f5aa9e012747647bf4a7d9db30fbea411a83d31f53bed410799232"
        "0d6810ec8ea2a258c2d7e451faeb4ce2629f0ae91890b10bf09189750f9464732d75f8a27eb431a454571370816b04c4"
        "99e082b7dcaf8c03ea77da820f324641ad021d91d1b7f86aa50375c0a29663b3ac1ea2dcede848c4ba87ca323996bafc"
        "513f5aa9e012747647bf4a7d9db30fbea411a83d31f53bed4107992320d6810ec8ea2a258c2d7e451faeb4ce2629f0ae"
        "91890b1340f6e768af06b9b8cd28a075d814bce5baba8ec8f7e94fb3b661f7d48235073fc1588257df0cdb9be52fde26"
        "e2e4807955afc8a3f5d699c4c53e15d23121"
    ),
}


def long_training(bandwidth_mhz: int, tones: int) -> FloatArray:
    """Return the values of a width's active tones, from the lowest up.

    >>> long_training(20, 242)[:6].tolist()
    [-1.0, -1.0, 1.0, -1.0, 1.0, -1.0]
    """
    return 1 - 2.0 * np.unpackbits(np.frombuffer(bytes.fromhex(_SIGNS[bandwidth_mhz]), np.uint8), count=tones)
