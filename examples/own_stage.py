"""A receiver of your own, in all three models: it blanks impulse noise, and then corrects the common phase.

    derotate --plugin examples/own_stage.py verify --receiver blanked

In Python, import this file. docs/guides/own-stage.md explains it.
"""

from dataclasses import replace

from pydantic import Field

from derotate.fixedpoint import Format, Node
from derotate.golden import Needs, Section, register_receiver
from derotate.rtl import add, cast, masked, multiply


class Keys(Section):
    threshold: int = Field(24, ge=1, le=63)
    """A sample with this power or more becomes zero. The signal's mean power is 1."""


def golden(context):
    inner, threshold = context.stage("cpe"), context.keys.threshold

    def receive(batch):
        keep = abs(batch.samples) ** 2 < threshold
        return inner(replace(batch, samples=batch.samples * keep))

    return receive


class BitTrue:
    def __init__(self, context):
        self.inner, self.threshold = context.stage("cpe"), context.keys.threshold

    def nodes(self):
        power = Node("each sample's power", Format(12, 4, signed=False, rounding="truncate"))
        return {"sample_power": power} | self.inner.nodes()

    def receive(self, q, inputs):
        samples = inputs.samples
        power = q.cast("sample_power", (samples * samples).sum(axis=0))
        keep = power.raw < raw_limit(self.threshold, power.fraction)
        return self.inner.receive(q, replace(inputs, samples=samples.with_raw(samples.raw * keep)))


class Hardware:
    def __init__(self, context):
        self.inner, self.threshold = context.stage("cpe"), context.keys.threshold

    def period(self):
        return self.inner.period()

    def build(self, p, formats, inputs):
        squares = multiply(p, inputs.samples, inputs.samples)
        power = cast(p, add(p, squares.re, squares.im), formats["sample_power"])
        limit = raw_limit(self.threshold, power.fraction)
        keep = p.step("keep", lambda raw: raw < limit, power)
        return self.inner.build(p, formats, replace(inputs, samples=masked(p, inputs.samples, keep)))


def raw_limit(threshold, fraction):
    """Return the threshold as the integer that stands for it, whatever format the design chooses."""
    return round(threshold * 2.0**fraction)


register_receiver(
    "blanked",
    golden,
    BitTrue,
    Hardware,
    needs=Needs.PILOTS | Needs.CHANNEL,
    keys=Keys,
    nodes=["sample_power"],
)
