_target_: hydroprob.calibration.degl.DEGL
evaluations: 50000  # model runs per basin
population: 128  # Benninga has 70; a multiple of 64 fills the kernel's blocks
scale: 0.8  # F
crossover: 0.9  # Cr
