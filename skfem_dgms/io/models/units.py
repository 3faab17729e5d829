"""The unit systems of decks."""

from dataclasses import dataclass

#: Lengths in metres, by their names in GRIDUNIT and MAPUNITS.
METRES = {"METRES": 1.0, "FEET": 0.3048, "CM": 0.01}
_MILLIDARCY = 9.869233e-16  # square metres
_CENTIPOISE = 1e-3  # pascal seconds
_ATMOSPHERE = 101_325.0  # pascals
_DAY = 86_400.0  # seconds


@dataclass(frozen=True)
class Units:
    """A deck's units, each in SI units."""

    name: str
    length: float
    volume: float
    time: float
    pressure: float

    @property
    def darcy(self) -> float:
        """The factor that turns mD / cP into rate per length and pressure."""
        return _MILLIDARCY / _CENTIPOISE * self.length * self.pressure * self.time / self.volume

    @property
    def atmosphere(self) -> float:
        """One atmosphere."""
        return _ATMOSPHERE / self.pressure


SYSTEMS = {
    units.name: units
    for units in (
        Units("METRIC", 1.0, 1.0, _DAY, 1e5),
        Units("FIELD", 0.3048, 0.158987294928, _DAY, 6894.757293168),
        Units("LAB", 0.01, 1e-6, 3600.0, _ATMOSPHERE),
        Units("PVT-M", 1.0, 1.0, _DAY, _ATMOSPHERE),
    )
}
