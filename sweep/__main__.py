from sweep.cli.commands import main

main(prog_name="sweep")
