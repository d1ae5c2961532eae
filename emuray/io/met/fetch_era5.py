"""Fetch the ERA5 that the requests beside this script name, into its folder: `python fetch_era5.py`.

It needs `pip install cdsapi`, and an account at the Climate Data Store with its key in ~/.cdsapirc. If it is stopped,
or some requests fail, run it again: it leaves the files that it has.
"""

import json
import sys
from pathlib import Path


def fetch(folder: Path) -> int:
    """Send each request whose file is missing, and return how many failed."""
    import cdsapi

    client = cdsapi.Client()
    failed = 0
    for entry in json.loads((folder / "era5_requests.json").read_text()):
        target = folder / entry["file"]
        if target.exists():
            continue
        # A file gets its name only once it is whole.
        partial = folder / f".{target.name}.partial"
        try:
            client.retrieve(entry["dataset"], entry["request"], str(partial))
        except Exception as error:  # The service's errors have no class of their own.
            print(f"{target.name} failed: {error}", file=sys.stderr)
            failed += 1
        else:
            partial.replace(target)
            print(f"{target.name} is fetched")
    return failed


if __name__ == "__main__":
    if count := fetch(Path(__file__).parent):
        sys.exit(f"{count} requests failed: run this again")
