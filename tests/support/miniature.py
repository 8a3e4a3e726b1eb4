"""The miniature study through all seven analyses at both levels, with its reports drawn."""

from bids_app.simulation.demo import write_miniature

PARTICIPANTS = 6  # the fewest whose permutations can give p < 0.05
_QUICK = (
    *("activation.window=[0, 0.4]", "ersp.time_step=0.05", "regression.frequency_step=2"),
    *('regression.terms=["previous(hand)"]', "components.dimensions=16", "components.keep=12"),
    *("components.starts=1", "components.permutations=200", "tomography.window=[-0.2, 0.3]"),
    "networks.bands={theta=[4, 8], alpha=[8, 13]}",
)


def run_miniature(cortistat, cache, folder):
    data, options = folder / "bids", {"output": folder / "results", "drawn": True}
    config = write_miniature(data, cache, "eeg64", PARTICIPANTS)
    cortistat(data, "participant", "--config", config, settings=_QUICK, **options).succeeds()
    cortistat(data, "group", **options).succeeds()
