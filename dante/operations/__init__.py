"""Operating the machine as a whole: datasets, sequences and logical elements. What this exports is public."""

from dante.operations.datasets.comparison import Difference, compare
from dante.operations.datasets.dataset import Dataset, snapshot
from dante.operations.datasets.restore import Restore
from dante.operations.datasets.storage import list_datasets, load_dataset, save_dataset
from dante.operations.sequences.sequence import run_sequence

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
