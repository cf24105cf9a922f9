/// The section on absorbing walls.
module internal Scvm.Reports.Exits

open Scvm

let private mostWalls = 6

let private nameOf (solution: Solution) (wall: WallExit) =
    solution.Problem.Names[wall.Variable] + (if wall.IsMax then " at max" else " at min")

let private overTime (solution: Solution) =
    // Most mass often leaves early, so the times crowd towards the start.
    let times = [| for step in 1..60 -> solution.Time * pown (float step / 60.0) 2 |]
    let passages = times |> Array.map (fun time -> Passage.Of(solution, time))
    let last = Array.last passages
    let shown = [ 0 .. min mostWalls last.Walls.Count - 1 ]

    let name index = nameOf solution last.Walls[index]

    let chart title (figure: WallExit -> float) =
        let curve index =
            Line(name index, Palette.series index, times, [| for found in passages -> figure found.Walls[index] |])

        Curves(FromZero, Sections.overTime title "" (List.map curve shown))

    let survival = Line("", Palette.series 0, times, passages |> Array.map _.Survival)

    [ Paragraph "Masses and rates are shares of the starting mass. Every other picture shows the law of the survivors."
      Facts
          [ "survival at the end", Text.number 4 last.Survival
            "mean time up to the end", Text.number 4 last.MeanTime
            for index in shown do
                name index, Text.number 4 last.Walls[index].Mass
            "uncertainty of the masses", Text.number 1 last.Error ]
      Figures
          [ if last.Survival < 1.0 then
                Curves(FromZero, Sections.overTime "Survival" "" [ survival ])
            chart "Flux through each wall" _.Rate
            chart "Mass through each wall" _.Mass ] ]

let private steady (solution: Solution) =
    let found = Passage.Of(solution, solution.Time)

    Facts
        [ "mean time between arrivals", Text.number 4 found.MeanTime
          for wall in found.Walls do
              "flux through " + nameOf solution wall, Text.number 4 wall.Rate ]

let section (solution: Solution) =
    { Heading = "First passage"
      Blocks =
        if not solution.Problem.Absorbs then []
        elif solution.Problem.IsStationary then [ steady solution ]
        else overTime solution }
