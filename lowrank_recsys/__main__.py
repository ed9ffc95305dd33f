from lowrank_recsys.cli._app import main

main()
