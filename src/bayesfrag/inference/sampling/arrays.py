"""Small operations on arrays of draws."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from bayesfrag.streams import fixed_stream


def flat(posterior: xr.Dataset, name: str, empty: tuple[int, ...] = ()) -> np.ndarray:
    """A variable with its chains joined. One that the study does not use has the shape `empty`."""
    size = posterior.sizes["chain"] * posterior.sizes["draw"]
    return (
        posterior[name].values.reshape(size, *posterior[name].shape[2:])
        if name in posterior
        else np.empty((size, *empty))
    )


def with_draws(
    posterior: xr.Dataset,
    replaced: Mapping[str, np.ndarray],
    added: Mapping[str, tuple[tuple[str, ...], np.ndarray]],
) -> xr.Dataset:
    """With other values of some variables, and with further ones by their dimensions; all as in `flat`."""
    by_chain = posterior.sizes["chain"], posterior.sizes["draw"]
    own = {name: posterior[name] for name in replaced if name in posterior}
    return posterior.assign(
        {name: old.copy(data=replaced[name].reshape(old.shape)) for name, old in own.items()}
    ).assign(
        {
            name: (("chain", "draw", *dims), v.reshape(*by_chain, *v.shape[1:]))
            for name, (dims, v) in added.items()
        }
    )


def in_use(posterior: xr.Dataset) -> xr.Dataset:
    """Without the variables and dimensions of length zero."""
    return posterior.drop_dims([dim for dim, size in posterior.sizes.items() if not size])


def sum_by(values: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Sums along axis 1 for each group, in the order of the groups' numbers."""
    if (np.diff(groups) > 0).all():
        return values
    order = np.argsort(groups, kind="stable")
    return np.add.reduceat(values[:, order], np.unique(groups[order], return_index=True)[1], axis=1)


def untied(draws: xr.DataArray) -> xr.DataArray:
    """A copy whose constant entries vary in their tenth digit, since ArviZ refuses a constant."""
    values = draws.values
    tied = np.ptp(values, axis=(0, 1)) <= 1e-12 * np.abs(values[0, 0])
    noise = fixed_stream().random((*values.shape[:2], *[1] * tied.ndim))
    return draws.copy(data=values - 1e-9 * tied * noise * np.where(values[0, 0], values[0, 0], 1))
