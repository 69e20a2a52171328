"""The `ici` table."""

from derotate.golden.design.section import Section


class Ici(Section):
    pass
