"""Channel files and saved instances."""

import io
import struct
import tracemalloc
import zipfile
import zlib

import h5py
import numpy as np
import pytest
import scipy.io
from helpers import all_on, gaussian
from hypothesis import given
from hypothesis import strategies as st

from lgsbf_env import ChannelPool, InputError, Instance, Scenario

H = (1e-5 * gaussian(np.random.default_rng(0), 30, 4, 2)).astype(np.complex64)
FORMATS = ["npy", "npz", "mat5", "mat73"]


def write(folder, kind, **arrays):
    path = folder / f"channels.{kind[:3]}"
    if kind == "npy":
        np.save(path, *arrays.values())
    elif kind == "npz":
        np.savez_compressed(path, **arrays)
    elif kind == "mat5":
        scipy.io.savemat(path, arrays, do_compression=True)
    else:
        with h5py.File(path, "w", userblock_size=512) as file:
            for name, array in arrays.items():
                if np.iscomplexobj(array):
                    array = np.rec.fromarrays([array.real, array.imag], names="real,imag")
                file[name] = array.T
        with path.open("r+b") as file:
            file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    return path


@given(
    kind=st.sampled_from(FORMATS),
    order=st.permutations(range(3)),
    dtype=st.sampled_from([np.complex64, np.complex128]),
    parts=st.sampled_from(["complex", "axis", "variables"]),
)
def test_any_format_order_and_precision_gives_the_same_pool(tmp_path, kind, order, dtype, parts):
    h, names = H.astype(dtype).transpose(order), [("user", "station", "antenna")[i] for i in order]
    arrays = {"H": h}
    if parts == "axis":
        arrays, names = {"H": np.stack([h.real, h.imag])}, ["part", *names]
    elif parts == "variables" and kind != "npy":
        arrays = {"H_imag": h.imag, "H_real": h.real}
    assert ChannelPool.load(write(tmp_path, kind, **arrays), axes=",".join(names)) == ChannelPool(H)


@pytest.mark.parametrize("kind", FORMATS)
@pytest.mark.parametrize("array", [H, H[:, None, :, :, None, None], np.stack([H.real, H.imag], -1)])
def test_our_order_and_sionnas_need_no_naming(tmp_path, kind, array):
    scenario = Scenario.preset(channels=write(tmp_path, kind, h=array), users=4)
    assert (
        all_on(scenario.sample(0)).power
        == all_on(Scenario.preset(channels=H, users=4).sample(0)).power
    )


@pytest.mark.parametrize(
    ("array", "axes", "expected"),
    [
        (H[:, 0], "user,antenna", H[:, :1]),
        (H[:, 0].T, "antenna,user", H[:, :1]),
        (H[:, :, 0], "user,station", H[:, :, :1]),
        (np.stack([H[:, 0].real, H[:, 0].imag]), "part,user,antenna", H[:, :1]),
        (H, "user,2,antenna", H[:, 2:3]),
    ],
)
def test_one_station_or_one_antenna_needs_no_axis(tmp_path, array, axes, expected):
    path = write(tmp_path, "mat5", h=array, carrier=2.1e9)
    assert ChannelPool.load(path, axes=axes) == ChannelPool(expected)


def test_options_pick_a_variable_a_subcarrier_a_convention_and_a_scale(tmp_path):
    wide = np.stack([0 * H, H.conj() / 4], -1)
    path = write(tmp_path, "npz", a=wide, b=H)
    pool = ChannelPool.load(path, variable="a", axes="rx,tx,tx_ant,1", conjugate=True, scale=4)
    assert pool == ChannelPool(H)


@pytest.mark.parametrize(
    ("arrays", "options", "message"),
    [
        ({"a": H, "b": H}, {}, r"found a \(30, 4, 2\), b \(30, 4, 2\)"),
        ({"a": H}, {"variable": "h"}, "no variable 'h'; found a"),
        ({"a": H.T}, {}, r"shape \(2, 4, 30\) are ambiguous"),
        ({"a": H.transpose(0, 2, 1)}, {}, "ambiguous"),
        ({"a": H.real}, {}, "ambiguous"),
        ({"a": H[:, 0]}, {}, "ambiguous.*axes='user,antenna'"),
        ({"a": np.stack([H[:, None, :, :, None]] * 3, -1)}, {}, "put the index to use"),
        ({"a": H}, {"axes": "user,station"}, "names 2 axes"),
        ({"a": H}, {"axes": "user,user,antenna"}, "once each"),
        ({"a": H}, {"axes": "user,staton,antenna"}, "did you mean 'station'"),
        ({"a": H * np.nan}, {}, "NaN"),
        ({"a": H.astype(object)}, {}, "pickled objects"),
    ],
)
def test_doubt_is_explained(tmp_path, arrays, options, message):
    with pytest.raises(InputError, match=message):
        ChannelPool.load(write(tmp_path, "npz", **arrays), **options)


@pytest.mark.parametrize(
    ("array", "cause"),
    [
        (20 * np.log10(abs(H)), "decibels"),
        (H / 2.5e-7, "divided by the noise"),
        (abs(H), "no phase"),
        (H * H, "powers"),
    ],
)
def test_implausible_gains_warn_of_the_cause(tmp_path, array, cause):
    with pytest.warns(UserWarning, match=cause):
        ChannelPool.load(write(tmp_path, "npy", h=array), axes="user,station,antenna")


@given(st.sampled_from(FORMATS), st.floats(0, 0.98))
def test_a_truncated_file_is_refused(tmp_path, kind, kept):
    path = write(tmp_path, kind, h=H)
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    with pytest.raises(InputError, match=path.name):
        ChannelPool.load(path)


def npz_bomb(path):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": "<c16", "fortran_order": False, "shape": (10**8, 7, 2)}
    )
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("h.npy", header.getvalue())


def hdf5_bomb(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("h", (10**8, 7, 2), complex, chunks=(100, 7, 2))


def matlab_bomb(path):
    packer = zlib.compressobj(1)
    packed = b"".join(packer.compress(bytes(1 << 20)) for _ in range(520)) + packer.flush()
    path.write_bytes(
        b"MATLAB 5.0".ljust(124) + b"\x00\x01IM" + struct.pack("<II", 15, len(packed)) + packed
    )


def oversized(path):
    with path.open("wb") as file:
        file.truncate(600 << 20)


@pytest.mark.parametrize("make", [npz_bomb, hdf5_bomb, matlab_bomb, oversized])
def test_what_would_pass_the_size_limit_is_refused_before_it_is_read(tmp_path, make):
    make(tmp_path / "big")
    tracemalloc.start()
    with pytest.raises(InputError, match="512 MiB"):
        ChannelPool.load(tmp_path / "big")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 64 << 20


@given(st.integers(0, 1000), st.sampled_from(["small", "daily", "tight-backhaul"]))
def test_an_instance_saves_and_loads_exactly(tmp_path, seed, preset):
    instance = Scenario.preset(preset).sample(seed).replace(max_stations_per_group=seed % 3 or None)
    instance.save(tmp_path / "case")
    assert Instance.load(tmp_path / "case") == instance


def test_other_files_are_not_taken_for_instances(tmp_path):
    with pytest.raises(InputError, match="not a saved instance"):
        Instance.load(write(tmp_path, "npz", channels=H))
    fields = {"channels": H, "noise_w": 1, "requests": [0] * 30, "cache": [[1] * 4]}
    with pytest.raises(InputError, match="upgrade"):
        Instance.load(write(tmp_path, "npz", **fields, format_version=99))
