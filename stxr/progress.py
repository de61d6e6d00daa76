"""A progress bar that shows only once the wait is long, and only to a person."""

import sys
from importlib.util import find_spec
from typing import Any

#: The seconds before a bar appears.
DELAY = 2.0


def progress(description: str, **options: Any) -> Any:
    """A tqdm bar, which stays silent unless the output is a terminal or a notebook."""
    in_notebook = "ipykernel" in sys.modules
    # tqdm.auto warns if a notebook lacks widgets. A filter against that would hold for every thread of the process.
    if in_notebook and find_spec("ipywidgets") is not None:
        from tqdm.auto import tqdm
    else:
        from tqdm import tqdm
    watched = in_notebook or (sys.stderr is not None and sys.stderr.isatty())
    return tqdm(desc=description, delay=DELAY, leave=False, disable=not watched, **options)
