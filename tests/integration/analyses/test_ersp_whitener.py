"""The whitener of `ersp`, on simulated noise."""

from scipy import stats

from validation.details.permutations import levels


def test_only_a_whitener_of_the_whole_epoch_leaves_pure_noise_level(cache):
    changes = [levels(cache, participant) for participant in range(20)]
    by_epoch, by_baseline = stats.ttest_1samp(changes, 0).pvalue
    assert by_epoch > 0.01
    assert by_baseline < 1e-6
