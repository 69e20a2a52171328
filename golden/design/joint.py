"""The `joint` table."""

from derotate.golden.design.section import Section


class Joint(Section):
    pass
