"""The dimensions of the saved variables. Each is named after its VoronoiGP."""

from collections.abc import Sequence

from pymc_voronoi.storage.record import Record


def coordinates(record: Record) -> dict[str, Sequence[str | int]]:
    """Give the labels along each dimension but the rows, by its short name."""
    labels = record.training.domain.labels
    latent = {"latent_slot": range(2), "latent_field": range(record.latent_size)}
    return {
        **(latent if record.latent_size else {}),
        **({"output": record.output_names} if record.output_names else {}),
        "input": labels,
        "count_slot": range(2),
        "scale_slot": range(2),
        "cell_slot": range(record.cells_shape[0]),
        "cell_field": [*(f"centre {label}" for label in labels), "weight", "region slot"],
        "region_slot": range(record.regions_shape[0]),
        "region_field": record.fields,
    }
