"""The FEMA P-58 point methods, goodness of fit and quality."""

from bayesfrag.classical.goodness import Goodness, critical_r, goodness_of_fit, quality_record
from bayesfrag.classical.point import PointFit, point_fit

__all__ = ["Goodness", "PointFit", "critical_r", "goodness_of_fit", "point_fit", "quality_record"]
