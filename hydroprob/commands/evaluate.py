"""`hydroprob evaluate`: replay a test period with a checkpoint, and verify the result."""

import xarray as xr

from hydroprob import io, ranks, verification
from hydroprob.chain import issuing
from hydroprob.chain.checkpoint import Checkpoint
from hydroprob.commands import Config, inputs, output
from hydroprob.commands.verify import publish_result
from hydroprob.data import records, synthetic
from hydroprob.errors import InputError
from hydroprob.training.launch import launch, own_record


def run(config: Config) -> None:
    device = launch(config)
    checkpoint = Checkpoint.load(config["checkpoint"])
    checkpoint.chain.to(device)
    is_synthetic = checkpoint.metadata.source == synthetic.SOURCE
    if config["data"]["path"] is None and not is_synthetic:
        raise InputError("evaluate needs data.path=..., the record with the test period")
    record = checkpoint.matched(own_record(config["data"]))
    records.require(record, ["discharge"], "an evaluation")
    hindcast = issuing.hindcast(
        checkpoint, record, config["periods"]["test"], inputs.request(config, checkpoint.metadata.step_hours)
    )

    basins = [name for share in ranks.collect(hindcast["basin"].values.tolist()) for name in share]
    options = config["verification"] | {"seed": config["seed"], "all_basins": basins}
    parts = ranks.bring((hindcast, verification.verify({"hydroprob": hindcast}, record, **options)))
    if not parts:
        return
    notes = list(dict.fromkeys(note for each, _ in parts for note in each.attrs["notes"].splitlines()))
    notes = ["The data are synthetic."] * (config["data"]["path"] is None) + notes
    whole = hindcast if len(parts) == 1 else xr.concat([each for each, _ in parts], "basin", data_vars="minimal")
    with output(config, "hindcast.nc") as path:
        io.write_forecasts(whole.assign_attrs(notes="\n".join(notes)), path)
    title = f"Evaluation: {basins[0] if len(basins) == 1 else f'{len(basins)} basins'}"
    publish_result(verification.merge([result for _, result in parts]), config, title=title, notes=notes)
