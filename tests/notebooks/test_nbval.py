import re
import subprocess
import sys


def test_a_changed_number_in_a_stored_output_fails_nbval(project, repository):
    path = project.notebook("01_kept", "print(6 * 7007)", result="Lemma 4")
    assert project.run("reproduce").exit_code == 0
    changed = path.read_text().replace("42042", "42043").replace("n = 10.", "n = 11.")
    path.with_name("02_changed.ipynb").write_text(changed)

    flags = re.search(r"^NBVAL = (.+)", (repository / "Makefile").read_text(), re.M)[1].split()
    command = [sys.executable, "-m", "pytest", *flags, "-rf", "--color=no", "notebooks"]
    report = subprocess.run(command, capture_output=True, text=True).stdout
    assert re.findall(r"^FAILED notebooks/(\S+ \d)", report, re.M) == [
        "02_changed.ipynb::Cell 2",
        "02_changed.ipynb::Cell 3",
    ]
    assert "2 failed, 6 passed" in report
