"""Statistics on arrays. The names in `__all__` are public; the submodules are not."""

from bids_app.stats.clustering import ComponentClusters, cluster_components
from bids_app.stats.glm.anova import AnovaEffect, repeated_anova
from bids_app.stats.glm.hotelling import HotellingTest, hotelling_test
from bids_app.stats.glm.locations import LocationTest, location_test
from bids_app.stats.multiple_testing import PartialConjunction, partial_conjunction
from bids_app.stats.networks import ConsistentNetwork, DensityTest, consistent_network, density_test
from bids_app.stats.nonparametric import PartialSpearman, partial_spearman
from bids_app.stats.permutation.clusters import ClusterTest, cluster_test
from bids_app.stats.permutation.locking import LockingTest, locking_test
from bids_app.stats.permutation.tfce_inference import TFCETest, tfce_test
from bids_app.stats.permutation.tfce_scores import tfce

__all__ = [
    "AnovaEffect",
    "ClusterTest",
    "ComponentClusters",
    "ConsistentNetwork",
    "DensityTest",
    "HotellingTest",
    "LocationTest",
    "LockingTest",
    "PartialConjunction",
    "PartialSpearman",
    "TFCETest",
    "cluster_components",
    "cluster_test",
    "consistent_network",
    "density_test",
    "hotelling_test",
    "location_test",
    "locking_test",
    "partial_conjunction",
    "partial_spearman",
    "repeated_anova",
    "tfce",
    "tfce_test",
]
