if STUDY.simulation:
    SIMULATION = STUDY.simulation
    PHYSICS = LAUNCH.physics

    rule simulate:
        output:
            trajectory=f"{OUT}/trajectories/replica_{{replica}}.parquet",
            record=f"{OUT}/replicas/{PHYSICS}/{{replica}}.json",
        log:
            f"{LOGS}/simulate/{{replica}}.log",
        benchmark:
            f"{LOGS}/simulate/{{replica}}.tsv"
        conda:
            ENVIRONMENT
        threads: SIMULATION.ranks
        resources:
            mem_mb=growing(400 * SIMULATION.ranks),
            runtime=growing(3 + (SIMULATION.steps + SIMULATION.equilibration + system.approach(SIMULATION)) / 100_000),
        params:
            physics=PHYSICS,
            command=Untracked(
                sys.executable,
                "-m",
                "memkern.sources.lammps.simulate",
                json.dumps([LAUNCH.staged, SIMULATION.document()]),
            ),
        shell:
            "OMP_NUM_THREADS=1 {params.command} {wildcards.replica} {output.trajectory:q} {output.record:q} {log:q}"

    STORED = {name: expand(file, replica=LAUNCH.replicas) for name, file in rules.simulate.output.items()}
    # Studies of one physics share these files, whose times change when another study takes them up. The records do not.
    SURVEYED = STORED | {"trajectory": list(map(ancient, STORED["trajectory"]))}

else:

    rule import_files:
        input:
            remembered=lambda wildcards: REMEMBERED,
        output:
            trajectory=directory(f"{OUT}/trajectories"),
            record=f"{WORK}/imported.json",
        log:
            f"{LOGS}/import_files.log",
        benchmark:
            f"{LOGS}/import_files.tsv"
        conda:
            ENVIRONMENT
        resources:
            mem_mb=growing(600),
            runtime=minutes(2),
        params:
            settings=settings(STUDY.data.document()),
            # Not inputs: a file's time tells nothing of its contents.
            contents=[LAUNCH.contents[file] for file in STUDY.data.inputs],
            code=code("import_files.py"),
        script:
            "../scripts/import_files.py"

    SURVEYED = STORED = dict(rules.import_files.output.items())


rule trajectories:
    input:
        **STORED,
    localrule: True
