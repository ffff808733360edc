"""Files are written whole or not at all, and a bad one gets a clear error and runs nothing."""

import hashlib
import io
import json
import pickle
import sys
import zipfile

import numpy as np
import pytest

from pygam_formula import GAMError, load
from pygam_formula.saving import archive, migrations
from tests.fixtures.make_saved import FOLDER
from tests.saving.catalogue import DATA, example


@pytest.fixture
def path(tmp_path):
    example("gamma").save(path := tmp_path / "model.gam")
    return path


def rewrite(path, change_json=None, first_array=None, *, reseal=True):
    with zipfile.ZipFile(path) as old:
        members = {name: old.read(name) for name in old.namelist()}
    if change_json:
        change_json(content := json.loads(members["model.json"]))
        members["model.json"] = json.dumps(content).encode()
    if first_array:
        members["arrays/0.npy"] = first_array
    if reseal:
        del members["sha256"]
        members["sha256"] = hashlib.sha256(b"".join(members.values())).hexdigest()
    with zipfile.ZipFile(path, "w") as new:
        for name, member in members.items():
            new.writestr(name, member)


def fields_of(objects, name):
    return next(each["fields"] for each in objects if each["class"] == name)


def npy(array):
    np.save(buffer := io.BytesIO(), array)
    return buffer.getvalue()


def test_the_file_is_strict_json_and_plain_arrays(path):
    with np.load(path, allow_pickle=False) as file:
        content = json.loads(file["model.json"], parse_constant=pytest.fail)
        coef = file[f"arrays/{fields_of(content['objects'], 'fit')['coef']['array']}"]
    assert (content["format"], content["version"]) == ("pygam_formula", migrations.present_version())
    np.testing.assert_array_equal(coef, example("gamma").coef)


def test_a_file_cut_short_anywhere(path):
    whole = path.read_bytes()
    for size in [*range(6), *range(6, len(whole), 211), len(whole) - 1]:
        path.write_bytes(whole[:size])
        with pytest.raises(GAMError, match=r"model\.gam.* is damaged \(it is cut short"):
            load(path)


def test_a_changed_bit_is_refused_or_changes_nothing(path):
    whole, rng, refused = path.read_bytes(), np.random.default_rng(0), 0
    for place in rng.integers(len(whole), size=200):
        spoilt = bytearray(whole)
        spoilt[place] ^= 1 << int(rng.integers(8))
        path.write_bytes(spoilt)
        try:
            load(path).save(path)
        except GAMError:
            refused += 1
        else:
            assert path.read_bytes() == whole
    assert refused > 100


def other_archive(name, content):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as file:
        file.writestr(name, content)
    return buffer.getvalue()


@pytest.mark.parametrize(
    "content",
    [b"x,y\n1,2\n", npy(np.ones(3)), other_archive("a.npy", npy(np.ones(3))), other_archive("model.json", "[1]")],
    ids=["csv", "npy", "npz", "other json"],
)
def test_a_foreign_file(content, path):
    path.write_bytes(content)
    with pytest.raises(GAMError, match="is not a saved pygam_formula model"):
        load(path)


def test_a_pickle_is_named_as_one(path):
    path.write_bytes(pickle.dumps(example("gamma")))
    with pytest.raises(GAMError, match="looks like a pickle"):
        load(path)


def test_a_newer_file(path):
    rewrite(path, lambda content: content.update(version=999), reseal=False)
    with pytest.raises(GAMError, match=r"newer release, in version 999.*Upgrade"):
        load(path)


def test_an_edited_file(path):
    rewrite(path, lambda content: fields_of(content["objects"], "fit").update(scale=2.0), reseal=False)
    with pytest.raises(GAMError, match="changed after it was saved"):
        load(path)


def test_a_swapped_array(path):
    rewrite(path, first_array=npy(np.ones(4)), reseal=False)
    with pytest.raises(GAMError, match="changed after it was saved"):
        load(path)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda content: content["objects"][0].update({"class": "this.s"}), "'this.s', which this release does not"),
        (lambda content: content["model"].update(kind="this"), "'this', which this release does not know"),
        (lambda content: content["model"]["parts"].update(fitted={"import": "this"}), "'import', which this release"),
        (lambda content: content["model"]["parts"].update(fitted=3), "damaged"),
        (lambda content: content["model"]["parts"].update(fitted={"object": 10**6}), "damaged"),
        (lambda content: content["objects"][0]["fields"].update(expression={"object": 0}), "damaged"),
        (lambda content: content["objects"][0]["fields"].update(more=1), r"\.more.*upgrade"),
        (lambda content: fields_of(content["objects"], "term").pop("label"), "damaged.*fields label"),
        (lambda content: content.update(version="1"), "damaged"),
        (lambda content: content.update(version=0), "damaged"),
        (lambda content: content.update(arrays=10**12), "damaged"),
    ],
)
def test_a_file_that_breaks_the_format(change, message, path):
    rewrite(path, change)
    with pytest.raises(GAMError, match=message):
        load(path)
    assert "this" not in sys.modules


@pytest.mark.parametrize(
    "array",
    [npy(np.array([{}], dtype=object)), npy(np.ones(1)).replace(b"(1,), }" + b" " * 12, b"(1000000000000,), }")],
    ids=["pickled", "oversized"],
)
def test_an_array_that_is_not_plain(array, path):
    rewrite(path, first_array=array)
    with pytest.raises(GAMError, match="not what its header says, or is not of plain values"):
        load(path)


def test_an_expression_in_a_file_is_only_ever_a_formula_s(path):
    def plant(content):
        for each in content["objects"]:
            if each["class"] == "data.variable":
                each["fields"]["expression"] = "print(x)"

    rewrite(path, plant)
    with pytest.raises(GAMError, match="no function 'print'"):
        load(path).predict(DATA)


def test_migrations_run_in_order_from_the_file_s_version(path, monkeypatch):
    def rename(old, new):
        def migrate(document):
            fields = fields_of(document.objects, "fit")
            fields[new] = fields.pop(old)

        return migrate

    def make_old(content):
        fields = fields_of(content["objects"], "fit")
        del fields["n_dropped"]
        fields["lost"] = 7

    rewrite(path, make_old)
    added = [rename("lost", "left_out"), rename("left_out", "n_dropped")]
    monkeypatch.setattr(migrations, "MIGRATIONS", migrations.MIGRATIONS + added)
    load(path).save(path)
    assert load(path)._fitted.n_dropped == 7


@pytest.mark.parametrize("failure", [OSError(28, "No space left on device"), KeyboardInterrupt()])
def test_a_failed_save_leaves_the_old_file_and_nothing_else(failure, path, monkeypatch):
    def fail(descriptor):
        raise failure

    before = path.read_bytes()
    monkeypatch.setattr(archive, "fsync", fail)
    with pytest.raises(type(failure)):
        example("nb").save(path)
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX permissions and links")
def test_saving_again_keeps_permissions_and_follows_a_link(path):
    path.chmod(0o640)
    (link := path.with_name("latest")).symlink_to(path)
    example("nb").save(str(link))
    assert link.is_symlink()
    assert path.stat().st_mode & 0o777 == 0o640
    assert load(path).formula == example("nb").formula


def test_bad_arguments(path):
    model = example("gamma")
    for use in (model.save, load):
        with pytest.raises(FileNotFoundError, match=r"absent.*model\.gam"):
            use(path.parent / "absent" / "model.gam")
        for wrong in (None, 3, io.BytesIO(), "a\0b"):
            with pytest.raises(GAMError, match="path must be"):
                use(wrong)
    with pytest.raises(GAMError, match="is a folder"):
        model.save(path.parent)
    with pytest.raises(GAMError, match="slim must be True or False"):
        model.save(path, slim="yes")
    with pytest.raises(GAMError, match="context must be a dict"):
        load(path, context=[1])


def test_a_field_that_came_later_takes_its_default(path):
    expected = load(path).coef
    rewrite(path, lambda content: fields_of(content["objects"], "fit").pop("band"))
    assert load(path)._fitted.band == "bayes"
    assert load(path).coef.equals(expected)


def test_a_sparse_matrix_whose_indices_pass_its_shape_is_damaged(path):
    def shrink(content):
        fields_of(content["objects"], "fit.covariance")["sparse_root"]["sparse"][3][1] = 1

    load(FOLDER / "v1" / "many-groups.gam").save(path)
    rewrite(path, shrink)
    with pytest.raises(GAMError, match="damaged"):
        load(path)
