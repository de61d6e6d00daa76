"""A progress bar that shows only once the wait is long, and only to a person."""

import sys
import warnings
from typing import Any

#: The seconds before a bar appears.
DELAY = 2.0


def progress(description: str, **options: Any) -> Any:
    """A tqdm bar, which stays silent unless the output is a terminal or a notebook."""
    with warnings.catch_warnings():
        # tqdm warns if a notebook lacks widgets, and then falls back on text by itself.
        warnings.simplefilter("ignore")
        from tqdm.auto import tqdm
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    return tqdm(desc=description, delay=DELAY, leave=False, disable=not watched, **options)
