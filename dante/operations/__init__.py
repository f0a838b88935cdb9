"""Operating the machine as a whole: datasets, sequences and logical elements. What this exports is public."""

from dante.operations.comparing import Difference, compare
from dante.operations.dataset_files import list_datasets, load_dataset, save_dataset
from dante.operations.datasets import Dataset, snapshot
from dante.operations.restoring import Restore
from dante.operations.sequences import run_sequence

__all__ = [
    "Dataset",
    "Difference",
    "Restore",
    "compare",
    "list_datasets",
    "load_dataset",
    "run_sequence",
    "save_dataset",
    "snapshot",
]
