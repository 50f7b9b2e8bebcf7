from fem_convection.cli.main import run

run()
