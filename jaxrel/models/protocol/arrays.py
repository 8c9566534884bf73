"""The types of the numbers that parts take and give."""

from collections.abc import Mapping
from typing import TypeAlias

import jax
import numpy as np

Array: TypeAlias = jax.Array  # inside compiled code
Number: TypeAlias = jax.Array | float  # the same, or a constant
Values: TypeAlias = Mapping[str, Array]
HostNumber: TypeAlias = np.ndarray | float  # outside compiled code
HostValues: TypeAlias = Mapping[str, HostNumber]
