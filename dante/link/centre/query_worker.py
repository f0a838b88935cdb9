"""A process at the centre that answers other hosts' questions about the store and the datasets, one a line."""

import json
import sys
from pathlib import Path
from typing import Any

from dante.errors import DanteError


def answer(folder: Path, wanted: dict[str, Any]) -> Any:
    from dante.operations.datasets import storage
    from dante.store.queries import query_store

    match wanted["do"]:
        case "query":
            return query_store(folder, wanted["question"], **wanted["arguments"])
        case "list_datasets":
            return storage.list_datasets(folder)
        case "fetch_dataset":
            return storage.read_stored_base64(wanted["name"], folder)
        case "store_dataset":
            return str(storage.store_csv_text(wanted["text"], wanted["name"], folder, bool(wanted["replace"])))
    raise KeyError(wanted["do"])


def main(folder: Path) -> None:
    for line in sys.stdin.buffer:
        try:
            reply = json.dumps({"result": answer(folder, json.loads(line))})
        except DanteError as error:
            reply = json.dumps({"error": str(error), "class": type(error).__name__})
        except Exception as error:  # whatever was asked, the next question is answered
            reply = json.dumps({"error": f"The centre could not read the request: {type(error).__name__}."})
        print(reply, flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
