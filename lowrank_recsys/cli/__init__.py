"""The `lowrank-recsys` command: one thin module a command. Its flags are public, its modules are not."""
