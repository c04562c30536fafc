"""Write openapi/openapi.json, or check that it is current: python -m pqflex.service.openapi [--check]"""

import json
from pathlib import Path

import typer

from pqflex.service.api.app import openapi_document


def main(check: bool = False, path: Path = Path("openapi/openapi.json")) -> None:
    text = json.dumps(openapi_document(), indent=2, ensure_ascii=False) + "\n"
    if not check:
        path.parent.mkdir(exist_ok=True)
        path.write_text(text, encoding="utf-8")
    elif not path.exists() or path.read_text(encoding="utf-8") != text:
        raise SystemExit(f"{path} is out of date: run python -m pqflex.service.openapi")


if __name__ == "__main__":
    typer.run(main)
