"""A gas of four atoms, and ways to run one replica."""

import json
import os
import subprocess
import sys

from memkern.frames import trajectory_file
from memkern.sources.lammps import replica
from memkern.sources.lammps.system import fingerprint
from memkern.study import loading

GAS = """
region box block 0 30 0 30 0 30
create_box 1 box
create_atoms 1 single 3 1 1
create_atoms 1 single 5 2 4
create_atoms 1 single 10 6 2
create_atoms 1 single 11 3 7
mass 1 1
pair_style zero 1
pair_coeff * *
velocity all create 1 7
fix move all nve
"""
PAIR = "group1 { atomNumbers 1 }\ngroup2 { atomNumbers 2 }\n"
DISTANCE = "colvar {\nname r\ndistance {\n" + PAIR + "}\n}\n"
# Each atom of that gas moves along x in the potential 12 (x^2 - 1)^2.
DOUBLE_WELL = (
    GAS.replace("0 30 0 30 0 30", "-20 20 -20 20 -20 20")
    + """set group all x -1
variable energy atom 12*(x^2-1)^2
variable force atom -48*x*(x^2-1)
fix well all addforce v_force 0 0 energy v_energy
fix_modify well energy yes
compute_modify thermo_temp extra/dof 0
timestep 0.005
"""
)
POSITION = "colvar {\nname x\ndistanceZ {\nmain { atomNumbers 1 }\nref { dummyAtom (0, 0, 0) }\naxis (1, 0, 0)\n}\n}\n"


def simulation(folder, **keys):
    study = {"name": "a", "max_lag": 1, "simulation": {"replicas": 1, **keys}}
    return loading.resolve(study, [folder]).simulation


def run(settings, path, number=0):
    replica.run(settings, number, path, lambda share: None)
    return trajectory_file.on_disk(path)


def job(settings, folder, **environment):
    output, record = (
        folder / "results/a/trajectories/r.parquet",
        folder / f"results/a/replicas/{fingerprint(settings)}/0.json",
    )
    command = [
        sys.executable,
        "-m",
        "memkern.sources.lammps.simulate",
        json.dumps([settings.document()] * 2),
        "0",
        output,
        record,
    ]
    subprocess.run([*command, folder / "log"], check=True, env=os.environ | environment, timeout=300)
    return trajectory_file.on_disk(output)
