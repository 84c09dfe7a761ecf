"""The demo's survey and calibration."""

import shutil
from pathlib import Path

from rfloc.files.sigmf.reader import open_recording
from rfloc.files.tables.positions import read_truth
from rfloc.simulation.recording import simulate
from rfloc.site.schema import Site
from rfloc.survey.calibrate import calibrate_survey


def calibrate(site: Site, folder: Path) -> None:
    """Write `calibration.json` into the folder, and print how good it is."""
    survey = folder / "survey"
    truth = read_truth(simulate(site, survey, "survey"))
    calibrated = calibrate_survey(site, open_recording(survey, site), truth)
    calibrated.calibration.save(folder / "calibration.json")
    shutil.rmtree(survey)  # some 40 MB, and the same in every run
    print(calibrated.summary(), *calibrated.warnings, sep="\n")
