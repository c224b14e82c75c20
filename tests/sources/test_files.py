"""Files as simulation programs write them, as restarts and killed jobs leave them, and as people save them."""

import bz2
import gzip
import lzma
import shutil

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from tables import PLUMED, T, X, expect, rows, saved

import memkern
from memkern.frames import trajectory_file
from memkern.sources.files import streams

STEPS = 950_100 + 100 * np.arange(400)
CSV = "time,x\n" + rows(form="{:.3f},{:.6f}\n")
XVG = '# made up\n@    title "An angle"\n@    xaxis  label "Time (ps)"\n@    yaxis  label "Angle"\n@TYPE xy\n'
FORMATS = {
    "plumed": (PLUMED + rows(), {}),
    "xvg, single precision": (XVG + rows(np.float32(100 + T), form="{:12.5f} {:10.6f}\n") + "&\n", {}),
    "xvg, legends": (XVG + '@ s0 legend "a b"\n@ s1 legend "c"\n' + rows(form="{:.4f}\t{}\t7\n"), {"cv": "a b"}),
    "no header, tabs": (rows(form="{:.4f}\t{}\n"), {}),
    "colvars": (
        "# step   x   fa_x \n" + rows(range(400), form="{:12d}   {:.14e}  0.0 \n"),
        {"cv": "x", "timestep": 0.002},
    ),
    "ave/time": ("# Time-averaged data for fix 1\n# TimeStep v_x\n" + rows(STEPS, form="{} {}\n"), {"timestep": 2e-5}),
    "fix print": ("# Fix print output for fix out\n" + rows(STEPS, form="{} {}\n"), {"timestep": "2e-5"}),
    "cpptraj": ("#Frame    d1   d2\n" + rows(range(1, 401), form="{:8d} 1.0 {:12.6f}\n"), {"cv": "d2", "dt": 0.002}),
    "openmm": (
        '#"Step","A b (kJ/mole)"\n' + rows(STEPS, form="{},{}\n").replace("\n953", "\n\n953"),
        {"cv": "A b", "timestep": 2e-5},
    ),
    "one column": (rows(form="{1}\n"), {"dt": 0.002}),
    "by number": (rows(form="{} 5 {}\n"), {"cv": 2}),
    "csv": (CSV, {}),
    "data frame": (pd.DataFrame({"time": T, "x": X}).to_csv(), {}),
    "unnamed data frame": (pd.DataFrame(np.c_[T, X]).to_csv(index=False), {"cv": 1}),
    "text column": ("label,time,x\n" + rows(form="run A,{:.3f},{}\n"), {"cv": "x"}),
    "gzip": (gzip.compress(CSV.encode()), {}),
    "bzip2": (bz2.compress(CSV.encode()), {}),
    "xz": (lzma.compress(CSV.encode()), {}),
    "zstd": (pa.compress(CSV.encode(), "zstd", asbytes=True), {}),
    "npy": (saved(lambda f: np.save(f, X)), {"dt": 0.002}),
    "npy table, gzip": (gzip.compress(saved(lambda f: np.save(f, np.array([T, X]).T))), {}),
    "npz": (saved(lambda f: np.savez_compressed(f, x=X, time=T)), {}),
    "npz with dt": (saved(lambda f: np.savez(f, x=X, dt=0.002)), {}),
    "parquet": (saved(pd.DataFrame({"Time (ps)": T, "x": X}).to_parquet), {}),
    "byte-order mark": (CSV.encode("utf-8-sig"), {"cv": "x"}),
    "utf-16": (CSV.replace(",", "\t").encode("utf-16"), {"cv": "x"}),
    "utf-16 unmarked": (CSV.encode("utf-16-le"), {"cv": "x"}),
    "code page": (CSV.replace("x", "dièdre").encode("cp1252"), {"cv": "dièdre"}),
    "crlf": (CSV.replace("\n", "\r\n"), {"cv": "x"}),
    "cr": (CSV.replace("\n", "\r"), {"cv": "x"}),
    "semicolons, decimal commas": (CSV.replace(",", ";").replace(".", ","), {"cv": "x"}),
    "spaces, decimal commas": (CSV.replace(",", " ").replace(".", ","), {"cv": "x"}),
    "quoted": ('"time","x"\n' + rows(form='"{:.3f}","{}"\n'), {}),
    "title": ("Run 3, at 300 K\n\n" + CSV, {"cv": "x"}),
    "units row": (CSV.replace("x\n", "x\nps,nm\n"), {"cv": "x"}),
    "empty rows": (CSV.replace("\n0.01", "\n,\n\n0.01") + ",\n", {}),
    "fortran": (rows(form="{:.8E} {:.8E}\n").replace("E", "D"), {}),
    "remarks": (PLUMED + rows().replace("\n 0.1", " # so far\n# two words\n 0.1"), {"cv": "x"}),
    "no last newline": (PLUMED + rows().rstrip(), {}),
}


@pytest.mark.parametrize("name", FORMATS)
def test_every_format_gives_the_same_numbers(read, name):
    content, keys = FORMATS[name]
    expect(read(content, **keys), X)


def test_chunks_may_end_anywhere(read, monkeypatch):
    whole = streams.chunks
    monkeypatch.setattr(streams, "chunks", lambda path, size=1001: whole(path, size))
    text = PLUMED + rows(T[:200], X[:200]) + PLUMED + rows(T[200:], X[200:])
    expect(read(text.replace("\n", "\r\n").encode("utf-16")), X)


def test_a_vector_of_colvars_is_one_name(read):
    text = "# step  one   two\n" + rows(range(400), form="{0:6d}  ( {1:.8e} , -1.0e+00 , {1:.8e} )  {1:.8e}\n")
    expect(read(text, cv="one", dt=0.002), np.c_[X, -np.ones(400), X])
    expect(read(text, cv=["two", "one[1]"], dt=0.002), np.c_[X, -np.ones(400)])


def test_periods(read):
    text = "#! FIELDS time x y\n#! SET min_x -pi\n#! SET max_x pi\n" + rows(form="{} {} 1\n")
    assert read(text, cv=["x", "y"])[0][0].period == (2 * np.pi, None)
    assert read(text, cv=["x", "y"], period=[None, 360])[0][0].period == (None, 360)


@pytest.mark.parametrize("lost", [2, 5, 9, 12])
def test_a_last_line_that_was_cut_short_is_dropped(read, lost):
    expect(read(PLUMED + rows()[:-lost]), X[:-1], codes=["cut_line"])


@pytest.mark.parametrize("newline", ["", "\n"])
def test_a_killed_job_that_was_restarted(read, newline):
    text = PLUMED + rows(T[:101], X[:101])[:-11] + newline + PLUMED + rows(T[100:], X[100:])
    expect(read(text), X, codes=["cut_line"])


@pytest.mark.parametrize("word", ["nan", "-inf", "*****", "1.2.3", "#DIV/0!"])
def test_no_number_in_the_chosen_column_is_refused_with_its_line(read, word):
    text = "#! FIELDS time x y\n\n" + rows(form="{:.3f} {:.6f} 1\n").replace(f"{X[300]:.6f}", word)
    with pytest.raises(memkern.InputError, match=r"part 0, line 303 .* column 'x'"):
        read(text, cv="x")
    expect(read(text, cv="y"), np.ones(400))


def test_a_wide_table_holds_a_trajectory_in_each_column(read):
    table = pd.DataFrame({"time": T, "a": X}).assign(b=pd.Series(X[:150] + 1))
    expect(read(table.to_csv(index=False), wide=True), X, X[:150] + 1)
    expect(read(saved(table.to_parquet), wide=True), X, X[:150] + 1)
    expect(read(saved(lambda f: np.savez(f, X, X[:70])), wide=True, dt=0.002), X, X[:70])
    table.loc[20, "b"] = np.nan
    with pytest.raises(memkern.InputError, match="line 22 has nothing"):
        read(table.to_csv(index=False), wide=True)


def test_stride_and_velocity(read, tmp_path):
    (run,), _ = read("time x vx\n" + rows(form="{0} {1} -{1}\n"), velocity="vx", stride=3)
    trajectory_file.save(tmp_path / "stored", run)
    (run,) = memkern.read(tmp_path / "stored")  # what memkern stored needs no keys
    assert run.dt == 0.006
    np.testing.assert_array_equal([run.read(0, 400)[order][0] for order in (0, 1)], [X[::3], -X[::3]])


@pytest.mark.parametrize(
    ("name", "bias", "codes"),
    [
        ("metad.bias", X, ["bias"]),
        ("b.bias", T + X / 9, ["bias"]),
        ("wall.bias", (X - 2) ** 2, ["bias"]),
        ("wall.bias", np.maximum(X - 2.97, 0) ** 2, []),
        ("metad.bias", 0 * X, []),
    ],
)
def test_a_bias_that_changes_with_time(read, fit, name, bias, codes):
    runs, raised = read(
        f"#! FIELDS time x {name}\n" + rows(values=map("{} {}".format, X, bias), form="{} {}\n"), cv="x"
    )
    assert raised == codes
    assert ("bias" in [finding.code for finding in fit(runs, max_lag=0.02, basis="linear").warnings]) == bool(codes)


@pytest.mark.parametrize(
    ("contents", "keys", "cause"),
    [
        (
            ["# A\n# TimeStep Number-of-rows\n# Row c_a[1] c_a[2]\n100 2\n1 0.1 0.2\n2 0.3 0.4\n"],
            {},
            "not a time series",
        ),
        (["#Frame d\n" + rows(range(400), form="{} {}\n")], {}, "counts frames"),
        (["# step x\n" + rows(range(400), form="{} {}\n")], {}, "`timestep`"),
        ([rows(range(400), form="{} {}\n")], {}, "times or steps"),
        ([rows(form="{} {} 1\n")], {}, "Choose with `cv`"),
        ([CSV.replace("x", "phi")], {"cv": "pih"}, "Did you mean 'phi'"),
        ([CSV.replace("0.000,", "N/A,")], {}, "line 2 has nan"),
        ([CSV], {"cv": 2}, "count from 0"),
        ([CSV], {"cv": 0}, "is the time"),
        ([CSV], {"colum": 1}, "Unknown key"),
        ([CSV, PLUMED + rows(2 * T)], {}, "time steps differ"),
        ([PLUMED + rows().replace("\n 0.600000", " 0.600000")], {}, "line 301 has 4 fields"),
        (["1,234\n2,345\n3,456\n"], {"dt": 1}, "one number or two"),
        (['t,x\n0.1,"1,234"\n0.2,"2,345"\n'], {}, "decimals or thousands"),
        (["1.0 " * 300_000 + "\n"], {}, "longer than the limit"),
        ([""], {}, "no table"),
        ([PLUMED], {}, "no table"),
        ([bytes(range(256)) * 9], {}, "binary"),
        ([gzip.compress(CSV.encode())[:-200]], {}, "cannot be read to its end"),
        ([saved(lambda f: np.save(f, np.array([{}, {}])))], {"dt": 1}, "no table of numbers"),
    ],
)
def test_refusals_name_the_cause(read, contents, keys, cause):
    with pytest.raises(memkern.InputError, match=cause):
        read(*contents, **keys)


def test_an_import_stops_before_the_disk_is_full(read, monkeypatch):
    usage = shutil.disk_usage(".")
    monkeypatch.setattr(shutil, "disk_usage", lambda path: usage._replace(free=20 * 2**20))
    expect(read(CSV), X)
    for content in (gzip.compress(b"1.5\n" * 10**6), gzip.compress(saved(lambda f: np.save(f, np.ones(10**6))))):
        with pytest.raises(memkern.InputError, match=r"TMPDIR.* too full"):
            read(content, dt=1)


def test_each_column_of_a_wide_table_is_read_once(read, monkeypatch):
    table, cells, fromfile = np.outer(X, np.arange(1, 301)), [], np.fromfile
    monkeypatch.setattr(np, "fromfile", lambda *parts, **keys: cells.append(keys["count"]) or fromfile(*parts, **keys))
    expect(read(saved(lambda f: np.save(f, table)), wide=True, dt=0.002), *table.T)
    assert sum(cells) < 3 * table.size
