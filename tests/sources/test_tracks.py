"""Tables that hold several particles, with the key `track` and without it."""

import numpy as np
import pandas as pd
import pytest
import yaml
from tables import expect, saved

import memkern
from memkern import cli
from memkern.sources.files import track_labels

STARTS = {"together": [0, 0, 0, 0], "overlapping": [0, 20, 40, 60], "end to end": [0, 100, 200, 300]}
WALKS = np.random.default_rng(0).normal(size=(4, 100)).cumsum(axis=1).round(6)
FORMATS = {
    "csv": lambda table: table.to_csv(index=False),
    "csv with an index": lambda table: table.reset_index(drop=True).to_csv(),
    "spaces": lambda table: table.to_csv(index=False, sep=" "),
    "parquet": lambda table: saved(table.to_parquet),
    "npz": lambda table: saved(lambda f: np.savez(f, **{name: np.array(table[name].tolist()) for name in table})),
}


def table_of(starts, labels=(7, 3, 12, 5), walks=WALKS, name="particle"):
    parts = zip(labels, starts, walks, strict=True)
    return pd.concat(pd.DataFrame({name: label, "frame": t + np.arange(len(x)), "x": x}) for label, t, x in parts)


def by_frame(table):
    return table.sort_values("frame", kind="stable")


def by_label(runs):
    return {run.label.partition(", particle ")[2]: run.values[:, 0].tolist() for run in runs}


@pytest.mark.parametrize("starts", STARTS)
@pytest.mark.parametrize("order", [pd.DataFrame.copy, by_frame, lambda table: table.sample(frac=1, random_state=0)])
def test_each_particle_is_a_trajectory_in_any_order_of_the_rows(read, starts, order):
    runs, codes = read(order(table_of(STARTS[starts])).to_csv(index=False), track="particle", dt=0.002)
    assert by_label(runs) == dict(zip(["7", "3", "12", "5"], WALKS.tolist(), strict=True)) and not codes


@pytest.mark.parametrize("form", FORMATS)
@pytest.mark.parametrize(
    "labels",
    [(7, 3, 12, 5), ("left", "right", "1.1", "1.10"), ("a#1", "a#2", "b#1", "b#12"), [2**60 + i for i in range(4)]],
)
def test_labels_may_be_numbers_or_text_in_any_format(read, form, labels):
    runs, codes = read(FORMATS[form](by_frame(table_of(STARTS["overlapping"], labels))), track="particle", dt=0.002)
    assert by_label(runs) == dict(zip(map(str, labels), WALKS.tolist(), strict=True)) and not codes


@pytest.mark.parametrize("delimiter", ",;\t ")
@pytest.mark.parametrize("columns", [["frame", "x", "particle"], ["particle", "frame", "x"]])
@pytest.mark.parametrize("labels", [[f"cell #{i}" for i in range(4)], ["ab", "the big red cell", "bead 2", "cd"]])
def test_labels_of_several_words_lose_no_rows(read, labels, columns, delimiter):
    table = by_frame(table_of([0] * 4, labels))[columns]
    runs, codes = read(table.to_csv(index=False, sep=delimiter), track="particle", dt=0.002)
    assert by_label(runs) == dict(zip(labels, WALKS.tolist(), strict=True)) and not codes


def test_a_list_of_settings_above_the_header_is_no_table_of_labels(read):
    settings = "".join(f"{'a setting ' * (1 + i % 3)},{i}.5\n" for i in range(12))
    runs, codes = read(settings + table_of([0] * 4).to_csv(index=False), track="particle", dt=0.002)
    assert by_label(runs) == dict(zip(["7", "3", "12", "5"], WALKS.tolist(), strict=True)) and not codes


@pytest.mark.parametrize(("columns", "track"), [(["frame", "particle", "x"], 1), (["particle", "frame", "x"], 0)])
def test_a_table_without_names(read, columns, track):
    table = by_frame(table_of(STARTS["overlapping"]))
    array = table.assign(frame=0.002 * table.frame)[columns].to_numpy()
    expect(read(saved(lambda f: np.save(f, array)), track=track), *WALKS)


def test_without_a_time_column_the_rows_of_a_track_are_its_frames(read):
    expect(read(by_frame(table_of(STARTS["together"]))[["particle", "x"]].to_csv(), track="particle", dt=0.002), *WALKS)


def test_a_short_track_is_split_at_its_gaps_by_the_interval_of_all(read):
    blinking = pd.DataFrame({"particle": 1, "frame": [0, 2, 4, 6, 7, 9, 10, 11], "x": np.arange(8.0)})
    text = pd.concat([table_of(STARTS["together"]), blinking]).to_csv(index=False)
    expect(read(text, track="particle", dt=0.002), *WALKS, [3, 4], [5, 6, 7], codes=["gap"])


def test_a_frame_of_a_track_may_be_written_twice(read):
    table = table_of(STARTS["together"])
    expect(read(by_frame(pd.concat([table, table[50:51]])).to_csv(), track="particle", dt=0.002), *WALKS)


def test_rows_of_no_track_are_left_out(read):
    text = table_of(STARTS["together"]).to_csv(index=False) + ",3,0.5\nNone,4,0.5\n"
    expect(read(text, track="particle", dt=0.002), *WALKS, codes=["gap"])


def test_each_coordinate_of_each_track_may_be_a_trajectory(read):
    table = table_of(STARTS["together"])
    expected = [each for x in WALKS for each in (x, -x)]
    expect(read(table.assign(y=-table.x).to_csv(), track="particle", wide=True, dt=0.002), *expected)


def test_many_short_tracks_share_one_time_step(read):
    walks = np.random.default_rng(1).normal(size=(1500, 6)).round(4)
    table = pd.DataFrame({"particle": np.repeat(np.arange(1500), 6), "x": walks.ravel()})
    table["time"] = ((table.particle + np.tile(np.arange(6), 1500)) / 30).round(4)
    runs, codes = read(table.to_csv(index=False), track="particle")
    assert np.array_equal([run.values[:, 0] for run in runs], walks) and not codes
    assert {run.dt for run in runs} == {runs[0].dt} and runs[0].dt == pytest.approx(1 / 30, rel=2e-3)


@pytest.mark.parametrize("repeated", [0, 1])
def test_tracks_go_on_in_the_next_file(read, repeated):
    table = table_of(STARTS["together"])
    parts = table[table.frame < 60 + repeated], table[table.frame >= 60]
    expect(read(*(part.to_csv() for part in parts), track="particle", dt=0.002), *WALKS)


@pytest.mark.parametrize("start", [0, 50, 100])
def test_equal_labels_in_unrelated_files_are_other_particles(read, start):
    others = (WALKS[:, -1:] + 4 + WALKS[::-1] - WALKS[::-1, :1]).round(6)
    files = table_of([0] * 4).to_csv(), table_of([start] * 4, walks=others).to_csv()
    expect(read(*files, track="particle", dt=0.002), *WALKS, *others)


@pytest.mark.parametrize("name", ["particle", "TRACK_ID", "TrackID", "id", "Trajectory", "walker", "replica", "mol"])
@pytest.mark.parametrize("labels", [(7, 3, 12, 5), "abcd"])
def test_a_column_of_particles_is_named_if_track_is_not_given(read, name, labels):
    def text(starts, order=pd.DataFrame.copy):
        return order(table_of(STARTS[starts], labels, name=name)).to_csv(index=False)

    assert "tracks" in read(text("end to end"), cv="x", dt=0.002)[1]
    for overlapping in (text("overlapping"), text("together", by_frame)):
        with pytest.raises(memkern.InputError, match=f"`track: {name}`"):
            read(overlapping, cv="x", dt=0.002)
    expect(read(text("together"), cv="x", dt=0.002), *WALKS)


@pytest.mark.parametrize("values", [7, np.arange(100), np.linspace(0, 1, 100).round(1)])
def test_a_constant_a_row_number_or_a_quantity_identifies_no_particles(read, values):
    table = pd.DataFrame({"frame": np.arange(100), "id": values, "x": WALKS[0]})
    expect(read(table.to_csv(index=False), cv="x", dt=0.002), WALKS[0])


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"track": "partikel"}, "Did you mean 'particle'"),
        ({"track": "x", "cv": "x"}, "both as `track` and as a variable"),
        ({"track": "frame", "cv": "x"}, "is the time"),
        ({"track": "x", "cv": "particle"}, "No two rows"),
    ],
)
def test_a_wrong_track_column_is_refused(read, keys, cause):
    with pytest.raises(memkern.InputError, match=cause):
        read(table_of(STARTS["together"]).to_csv(index=False), dt=1, **keys)


@pytest.mark.parametrize(("name", "options"), [("TRACK_ID", []), ("who", ["--track", "who"])])
def test_init_writes_track(tmp_path, monkeypatch, name, options):
    monkeypatch.chdir(tmp_path)
    random = np.random.default_rng(2)
    walks = [random.normal(size=length).cumsum() for length in (900, 3, 700, 1)]
    by_frame(table_of(STARTS["overlapping"], walks=walks, name=name)).to_csv("a.csv", index=False)
    cli.main(["init", "a.csv", "--dt", "0.1", *options])
    data = yaml.safe_load((tmp_path / "study.yaml").read_text())["data"]
    assert data == {"files": "a.csv", "cv": ["x"], "dt": 0.1, "track": name, "min_frames": 200}


def test_sodium_is_a_label_and_not_a_missing_one(read):
    text = table_of([0, 0], ["Na", "Cl"], WALKS[:2]).to_csv(index=False) + "NA,3,0.5\n"
    expect(read(text, track="particle", dt=0.002), *WALKS[:2], codes=["gap"])


def test_a_track_with_only_gaps_of_different_lengths_has_no_interval_of_its_own(read):
    blinking = pd.DataFrame({"particle": 1, "frame": [0, 2, 5, 9, 11, 14, 18, 20], "x": np.arange(8.0)})
    text = pd.concat([table_of(STARTS["together"]), blinking]).to_csv(index=False)
    expect(read(text, track="particle", dt=0.002), *WALKS, codes=["gap"])


def twenty_particles(name):
    return by_frame(table_of([0] * 20, range(20), np.tile(WALKS, (5, 1)), name))


def test_the_numbers_of_many_particles_are_not_a_time_column(read):
    assert read(twenty_particles("particle")[["particle", "x"]].to_csv(index=False), cv="x", dt=1)[1] == ["tracks"]


@pytest.mark.parametrize("name", ["particle", "id"])
def test_an_index_does_not_hide_the_column_of_particles(tmp_path, name):
    twenty_particles(name).reset_index(drop=True).reset_index().to_csv(tmp_path / "a.csv", index=False)
    assert track_labels.identifying_column(tmp_path / "a.csv", ()) == name


@pytest.mark.parametrize("name", ["id", "restraint.force"])
@pytest.mark.parametrize("cells", [[[1.0, 2.0]] * 100, pd.date_range("2020", periods=100)], ids=["lists", "dates"])
def test_an_unused_column_of_parquet_may_have_any_type(read, name, cells):
    table = pd.DataFrame({"frame": np.arange(100), "x": WALKS[0], name: cells})
    expect(read(saved(table.to_parquet), cv="x", dt=0.002), WALKS[0])


def test_a_title_with_a_number_above_a_very_wide_table(read):
    row = " ".join(["0.123456789"] * 12_000)  # longer than any field that the csv module accepts
    runs, _ = read("Run, 3\n" + "".join(f"{0.1 * i:.1f} {row}\n" for i in range(12)), cv=[1])
    assert len(runs[0]) == 12
