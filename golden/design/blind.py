"""The `blind` table."""

from derotate.golden.design.section import Section


class Blind(Section):
    pass
