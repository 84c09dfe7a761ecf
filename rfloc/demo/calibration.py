"""The demo's survey and calibration as a program.

It is a process of its own because Numba's compiler cannot be interrupted cleanly, and Ctrl-C must
end the demo at any moment.
"""

import sys

from rfloc.files.sigmf.reader import open_recording
from rfloc.files.tables.positions import read_truth
from rfloc.pipeline.ap import ApPipeline
from rfloc.simulation.recording import simulate
from rfloc.site.load import load_site
from rfloc.survey.calibrate import calibrate_survey


def main(site_file: str, folder: str, calibration_file: str) -> None:
    site = load_site(site_file)
    ApPipeline(site, site.aps[0].id)  # compiles once what all the APs will then find on disk
    truth = read_truth(simulate(site, folder, "survey"))
    calibrated = calibrate_survey(site, open_recording(folder, site), truth)
    calibrated.calibration.save(calibration_file)
    print(calibrated.summary(), *calibrated.warnings, sep="\n")


if __name__ == "__main__":
    main(*sys.argv[1:])
