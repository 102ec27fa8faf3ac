from models.catalogue import CATALOGUE
from tests.monitor.cli.offline import refusal, run
from tests.support import tailwatch


def test_what_is_printed_reads_back_the_same(tmp_path):
    (tmp_path / "p.csv").write_text("Tag;=A;B, C\n16.01.2024;1.229,75;\n12.01.2024;0,1;7\n")
    printed = run("prices", tmp_path / "p.csv").out
    assert printed == 'date,\'=A,"B, C"\n2024-01-12,0.1,7.0\n2024-01-16,1229.75,\n'
    assert tailwatch("prices", "/dev/stdin", input=printed).stdout == printed
    assert run("prices", tmp_path / "p.csv", "--format", "json").json["prices"]["B, C"] == [7, None]


def test_the_options_reach_the_reader(tmp_path):
    (tmp_path / "p.csv").write_text("date;A\n01/02/2024;1.234\n01/02/2024;1.235\n")
    options = "--date-order", "dmy", "--decimal", ",", "--duplicates", "last"
    assert run("prices", tmp_path / "p.csv", *options).out == "date,A\n2024-02-01,1235.0\n"


def test_a_missing_file_and_a_folder_are_named(tmp_path):
    assert refusal("prices", tmp_path / "no.csv").endswith("no.csv: no such file")
    assert "is a folder" in refusal("prices", tmp_path)


def test_models_lists_the_catalogue_with_its_options():
    listed = {model["name"]: model for model in run("models", "--format", "json").json["models"]}
    assert listed.keys() == CATALOGUE.keys()
    assert listed["ewma"]["options"][0]["default"] == "0.94"
    assert "tails=dist|empirical|gpd" in run("models").out
    assert {row["model"] for row in run("models", "--format", "csv").rows} == CATALOGUE.keys()
