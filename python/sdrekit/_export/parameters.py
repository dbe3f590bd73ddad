"""The parameters of an export, which a controller and its observer share by name."""

import numpy as np

from .._settings.sensing import Sensing
from .design import Design


class SharedParameters:
    """The controller's come first, and then those that only the observer has."""

    def __init__(self, design: Design, sensing: Sensing | None) -> None:
        self.places = dict(design.model.context.parameters.places)
        self.values = design.parameters
        self.of_observer: list[int] = []
        """Where each of its own lies."""
        if sensing is None:
            return
        for name, (own, shape) in sensing.model.context.parameters.places.items():
            if name not in self.places:
                start = self.values.size
                self.values = np.append(self.values, sensing.values[own])
                self.places[name] = slice(start, self.values.size), shape
            place, other = self.places[name]
            if other != shape:
                raise ValueError(
                    f"observer must give the parameter {name} the controller's shape {other}, "
                    f"got {shape}"
                )
            self.of_observer += range(place.start, place.stop)
