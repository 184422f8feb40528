import errno
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import bezime
from bezime import InputError
from bezime.storage import netcdf
from bezime.storage.atomic import write_csv


@pytest.fixture
def saved(fitted, tmp_path):
    fitted.save(tmp_path / "fit.nc")
    return tmp_path / "fit.nc"


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ 0",
        "np.exp(y) ~ poly(z1, 2) + C(`the group`, contr.sum) + center(z1):flag",
        "y ~ cr(z1, df=4, constraints='center') - 1 + band + C(z2, contr.treatment(base=1))",
    ],
)
def test_a_loaded_fit_is_the_saved_one(study, tmp_path, formula):
    ids = [f"é{index:03d}" for index in range(120)]
    subjects = study.subjects.assign(id=ids, flag=study.subjects.z2 > 0, band=pd.cut(np.arange(120), 3))
    subjects["the group"] = list("abcd") * 30
    activity = bezime.Activity(study.activity.counts, ids)
    fit = bezime.fit(formula, subjects[1:], activity, n_basis=5)
    fit.save(tmp_path / "fit.nc")
    loaded = bezime.load(tmp_path / "fit.nc")
    assert loaded.beta.identical(fit.beta)
    assert loaded.curves.values.identical(fit.curves.values)
    assert (loaded.summary(), loaded.notices) == (fit.summary(), fit.notices)
    assert loaded.exclusions.equals(fit.exclusions)
    assert_allclose(loaded.predict(subjects[1:9], activity), fit.fitted[:8], atol=1e-9)


def test_the_results_open_in_any_netcdf_reader(fitted, saved):
    assert_allclose(xr.load_dataset(saved)["beta"].sel(quantile=0.5, time="00:30"), fitted.beta[1, 30])


def test_a_file_cannot_bring_code(saved, tmp_path):
    marker, state = tmp_path / "ran", netcdf.read(saved)
    state["regression"]["study"]["formula"] = f"y ~ I(open({str(marker)!r}, 'w'))"
    netcdf.write(saved, xr.Dataset(), state)
    with pytest.raises(InputError, match="not allowed"):
        bezime.load(saved)
    assert not marker.exists()


@pytest.mark.parametrize("share", [0, 0.01, 0.5, 0.999])
def test_a_file_cut_short_is_refused(saved, share):
    whole = saved.read_bytes()
    saved.write_bytes(whole[: int(share * len(whole))])
    with pytest.raises(InputError, match="cut short"):
        bezime.load(saved)


def test_a_newer_file_is_refused(saved):
    with h5py.File(saved, "r+") as file:
        file.attrs["format_version"] = netcdf.FORMAT_VERSION + 1
    with pytest.raises(InputError, match=r"newer.*Upgrade"):
        bezime.load(saved)


def test_a_full_disk_leaves_the_earlier_file(fitted, saved, monkeypatch):
    before, write = saved.read_bytes(), Path.write_bytes

    def fill_up(path, data):
        write(path, data[:100])
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", fill_up)
    with pytest.raises(OSError, match="No room to write"):
        fitted.save(saved)
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]


def test_text_does_not_become_a_spreadsheet_formula(tmp_path):
    write_csv(pd.DataFrame({"=id": ["=1+1", "@a", "-7", "007"], "value": [-1.5, 2, 3, 4]}), tmp_path / "table.csv")
    assert (tmp_path / "table.csv").read_text() == "'=id,value\n'=1+1,-1.5\n'@a,2.0\n-7,3.0\n007,4.0\n"


def test_a_changed_byte_in_an_array_is_noticed(fitted, tmp_path):
    fitted.save(path := tmp_path / "fit.nc")
    with h5py.File(path) as file:
        chunk = max(file["state"].values(), key=lambda it: it.nbytes).id.get_chunk_info(0)
    whole = path.read_bytes()
    for place in np.linspace(2, chunk.size - 1, 9).astype(int) + chunk.byte_offset:
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 4]) + whole[place + 1 :])
        with pytest.raises(InputError, match="damaged"):
            bezime.load(path)
