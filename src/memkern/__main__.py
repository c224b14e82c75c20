from memkern.cli import main

main()
