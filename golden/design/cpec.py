"""The `cpec` table."""

from derotate.golden.design.section import Section


class Cpec(Section):
    pass
