// `Host.fsx PRESET SETTING` prints the seconds that a solve takes. Hosts.fs runs it beside the built libraries.
#r "Scvm.Core.dll"
#r "Scvm.Experiments.dll"

open Scvm.Experiments

let experiment = Presets.load fsi.CommandLineArgs[1] [ fsi.CommandLineArgs[2] ]
let watch = System.Diagnostics.Stopwatch.StartNew()
Pipeline.solve experiment |> ignore
printfn $"%f{watch.Elapsed.TotalSeconds}"
