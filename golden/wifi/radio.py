"""The former name of the front end."""

from derotate.golden.wifi.front_end import WifiFrontEnd as RadioFrontEnd

__all__ = ["RadioFrontEnd"]
