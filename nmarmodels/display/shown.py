"""How an object with a summary shows itself."""

from __future__ import annotations

from abc import ABC, abstractmethod

from nmarmodels.display.summary import Summary


class Shown(ABC):
    """Prints as its summary's text, and ends a notebook's cell as its HTML."""

    @abstractmethod
    def summary(self) -> Summary:
        """Return the summary, which has ``as_text``, ``as_html`` and ``as_latex``."""

    @property
    def warnings(self) -> list[str]:
        """The warnings that stand at the top of the summary."""
        return list(self.summary().warnings)

    def as_text(self) -> str:
        """Return the summary as plain text."""
        return self.summary().as_text()

    def as_html(self) -> str:
        """Return the summary as an HTML element."""
        return self.summary().as_html()

    def as_latex(self) -> str:
        """Return the summary as LaTeX."""
        return self.summary().as_latex()

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_html_(self) -> str:
        return self.as_html()
