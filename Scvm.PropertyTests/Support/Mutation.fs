/// Seeded mutation of sample files, for fuzzing the readers.
module Scvm.PropertyTests.Mutation

open System
open System.Text

let pick (random: Random) (items: 'T[]) : 'T = items[random.Next items.Length]

let private extremes =
    let small = "0 -1 1 2 3 0.5 1e-320"
    let large = "1e308 -1e308 1e999 NaN 65536 1000000 300000000 2147483647 2147483648 99999999999999999999"
    $"{small} {large}".Split ' '

let private integers = [| 0; 1; 2; -1; 255; 65_536; 40_000_000; Int32.MaxValue; Int32.MinValue |]
let private reals = [| 0.0; -1.0; 1e-300; 1e300; 3e9; nan; infinity |]

/// Puts something in the place of a stretch of the bytes.
let private splice (bytes: byte[]) (start: int) (length: int) (inserted: byte[]) =
    Array.concat [ bytes[.. start - 1]; inserted; bytes[start + length ..] ]

/// Replaces the first number from a place on by an extreme one.
let private withExtremeNumber (random: Random) (bytes: byte[]) (place: int) =
    let isDigit (value: byte) = Char.IsAsciiDigit(char value)

    match Array.tryFindIndex isDigit bytes[place..] with
    | None -> bytes
    | Some offset ->
        let digits = bytes[place + offset ..] |> Array.takeWhile (fun value -> isDigit value || value = '.'B)
        splice bytes (place + offset) digits.Length (Encoding.ASCII.GetBytes(pick random extremes))

/// One edit of a text. The words are those of its format, and some edits repeat one to reach a limit.
let editText (words: string[]) (random: Random) (bytes: byte[]) : byte[] =
    let place = random.Next(bytes.Length + 1)
    let word = Encoding.UTF8.GetBytes(pick random words)
    let elsewhere = bytes[random.Next(bytes.Length + 1) ..] |> Array.truncate (random.Next 40)
    let repeated (part: byte[]) = Array.concat (Array.create (pick random [| 2; 30; 1500 |]) part)

    match random.Next 16 with
    | 0 -> bytes[.. place - 1]
    | 1 -> splice bytes place 1 [| byte (random.Next 256) |]
    | 2 -> splice bytes place 0 (repeated word)
    | 3 -> splice bytes place 0 (repeated elsewhere)
    | 4
    | 5 -> splice bytes place 0 elsewhere
    | 6
    | 7
    | 8 -> splice bytes place (1 + random.Next 6) [||]
    | 9
    | 10
    | 11 -> withExtremeNumber random bytes place
    | _ -> splice bytes place (random.Next 2) word

/// One edit of binary data that keeps its length, so that what follows is still read.
let editBinary (random: Random) (bytes: byte[]) : byte[] =
    let value =
        match random.Next 4 with
        | 0 -> BitConverter.GetBytes(pick random integers)
        | 1 -> BitConverter.GetBytes(pick random reals)
        | _ -> [| byte (random.Next 8) |]

    // Counts and shapes are small numbers, which stand out by the three zeros that follow them.
    let isSmallNumber place = bytes[place] <> 0uy && bytes[place + 1 .. place + 3] = [| 0uy; 0uy; 0uy |]
    let start = random.Next bytes.Length

    let place =
        if random.Next 4 = 0 then
            None
        else
            Seq.tryFind isSmallNumber (seq { start .. bytes.Length - 1 })

    splice bytes (defaultArg place start) value.Length value |> Array.truncate bytes.Length

/// The bytes after one to three edits.
let mutate (edit: Random -> byte[] -> byte[]) (random: Random) (bytes: byte[]) : byte[] =
    List.fold (fun edited _ -> edit random edited) bytes [ 0 .. random.Next 3 ]
