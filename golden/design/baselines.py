"""The `baselines` table."""

from derotate.golden.design.section import Section


class Baselines(Section):
    pass
