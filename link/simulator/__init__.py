"""The link as a true waveform: echoes across symbols, fading that moves, other senders, and the radio."""

from derotate.link.simulator.chain import Setting, TrueWaveform, needs_waveform, send
from derotate.link.simulator.own_channel import ChannelFunction

__all__ = ["ChannelFunction", "Setting", "TrueWaveform", "needs_waveform", "send"]
