"""From one epoch's reports to a position, on the CPU.

`evidence` tabulates what the APs said of a UE, and `likelihood` weighs places against that.
`locator` keeps a few rival `gaussians` for each UE: `motion` moves them on to the next epoch, and
`sampling` multiplies them by its likelihood. `search` finds the places that no track has led to.
"""
