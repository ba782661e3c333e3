from hydroprob.cli import main

main()
