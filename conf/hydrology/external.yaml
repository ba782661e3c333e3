_target_: hydroprob.chain.external.External
