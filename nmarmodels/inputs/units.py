"""What the units of every model have, whether they are rows or counts."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, TypeVar

import numpy as np
import pandas as pd

from nmarmodels.arrays import Floats, Ints, Mask
from nmarmodels.exceptions import NMARInputError
from nmarmodels.survey.samples import Sample


@dataclass(frozen=True, kw_only=True)
class Units(ABC):
    """The units of a fit.

    Attributes
    ----------
    listed : Series or None
        For every respondent, under its label, whether it is a unit. Those with a weight or a count
        of zero are not.
    """

    sample: Sample
    listed: pd.Series | None

    if TYPE_CHECKING:

        @property
        def frame(self) -> pd.DataFrame:
            """The data, with a row for each unit."""

    @property
    @abstractmethod
    def responded(self) -> Mask:
        """The units that answered."""

    @cached_property
    def respondents(self) -> Ints:
        """The indices of the units that answered."""
        return np.flatnonzero(self.responded)

    @property
    def respondents_weights(self) -> Floats:
        """The design weights of those who answered."""
        return self.sample.weights[self.respondents]

    @property
    def has_names(self) -> bool:
        """Whether the rows' labels are more than their numbers, and so might identify people."""
        index = self.frame.index
        return index.name is not None or index.dtype.kind not in "iu"

    def headcounts(self) -> Floats:
        """Return the number of people that each unit stands for."""
        return np.ones(len(self.sample.weights))

    def by_respondent(self, by_unit: Floats, name: str, filler: float = 0.0) -> pd.Series:
        """Label the respondents' values. Those that are not units get the filler."""
        assert self.listed is not None
        values = np.full(len(self.listed), filler)
        values[self.listed.to_numpy()] = by_unit[self.responded]
        return pd.Series(values, index=self.listed.index, name=name)


SomeUnits = TypeVar("SomeUnits", bound=Units)


def require_rows(rows: SomeUnits | None) -> SomeUnits:
    """Return the units, unless they have been removed."""
    if rows is None:
        raise NMARInputError(
            "This needs the data, which remove_data() has dropped. Fit the model again, or "
            "save the results with remove_data=False."
        )
    return rows
