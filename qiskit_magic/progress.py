"""Progress bars for long work, in a terminal and in a notebook."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from .errors import InputError

#: ``None`` shows a bar once the work has proved long, and only where someone is watching. ``True``
#: and ``False`` force the choice. A callable is given the current lower and upper bound instead.
Progress = bool | Callable[[float, float], object] | None

_PATIENCE_SECONDS = 2.0
_REFRESH_SECONDS = 0.1


def _in_notebook() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel")


def _is_watched() -> bool:
    return _in_notebook() or (sys.stderr is not None and sys.stderr.isatty())


class Bar:
    """Reports finished parts of some work, or the bounds of a solve."""

    def __init__(self, progress: Progress, label: str, total: int | None) -> None:
        if not (progress is None or isinstance(progress, bool) or callable(progress)):
            raise InputError(f"progress must be None, True, False or a callable, not {progress!r}")
        self._listener = progress if callable(progress) else None
        self._label, self._total = label, total
        self._done = 0
        self._text = ""
        self._display: Any = None
        self._began = time.time()
        self._due = float("inf")
        if progress is True:
            self._due = self._began
        elif progress is None and _is_watched():
            self._due = self._began + _PATIENCE_SECONDS

    def bounds(self, lower: float, upper: float) -> None:
        """Show the current bounds."""
        if self._listener is not None:
            self._listener(lower, upper)
        self._text = f"between {lower:.7g} and {upper:.7g}"
        self._refresh()

    def advance(self, parts: int = 1) -> None:
        """Count finished parts."""
        self._done += parts
        self._refresh()

    def _refresh(self) -> None:
        if time.time() < self._due:
            return
        self._due = time.time() + _REFRESH_SECONDS
        if self._display is None:
            # The text bar also works in a notebook, where the widget one needs ipywidgets.
            from tqdm import tqdm

            layout = None if self._total else "{desc} [{elapsed}{postfix}]"
            self._display = tqdm(
                desc=self._label, total=self._total, bar_format=layout, leave=False, miniters=1
            )
            self._display.start_t = self._began
        self._display.n = self._done
        self._display.set_postfix_str(self._text)

    def close(self) -> None:
        """Remove the bar."""
        if self._display is not None:
            self._display.close()


@contextmanager
def progress_bar(progress: Progress, label: str, total: int | None = None) -> Iterator[Bar]:
    """Give a bar that is removed when the work ends. It is drawn on standard error."""
    bar = Bar(progress, label, total)
    try:
        yield bar
    finally:
        bar.close()
