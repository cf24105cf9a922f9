module Scvm.PropertyTests.PointFileTests

open System
open System.IO
open System.Text
open Expecto
open FsCheck.FSharp
open Scvm
open Scvm.PropertyTests.Check
open Scvm.PropertyTests.Scratch

let private names = [| "x"; "θ" |]
let private points = [| [| -1.5; 2.0 |]; [| 0.25; 1234.5 |] |]
let private utf8 (text: string) = Encoding.UTF8.GetBytes text
let private readBytes name bytes = withFile name bytes (fun path -> PointFile.Read(path, Nullable(), names))
let private read text = readBytes "points.csv" (utf8 text)

let private readAs (dimension: Nullable<int>) text =
    withFile "points.csv" (utf8 text) (fun path -> PointFile.Read(path, dimension))

let private faults =
    [ "x,θ\n1,2\n3,abc", [ "line 3"; "column 2"; "'abc'" ]
      "1,abc\n3,4", [ "line 1"; "'abc'" ]
      "NA,NA\n3,4", [ "line 1"; "'NA'" ]
      "1,2\n#N/A,4", [ "line 2"; "#N/A" ]
      "1,2\r\n3,\r\n5,6", [ "line 2"; "missing" ]
      "1,2\n3,4\n5,6,7", [ "line 3"; "3 cells" ]
      "1,2\nNaN,4", [ "line 2"; "finite" ]
      "1,234\t5\n6\t7", [ "line 1"; "'1,234'"; "thousands" ]
      "1,5;2\n1.234;7", [ "line 2"; "'1.234'"; "decimal mark" ]
      "t,x\n1,2", [ "not 'θ'" ]
      "x,x,θ\n1,2,3", [ "more than one" ]
      "x (model),x (data),θ\n1,2,3", [ "more than one"; "'x (model)'" ]
      "x;θ\n0,5;1\n#NV;2", [ "line 3"; "'#NV'" ]
      "#WERT!;#WERT!\n0,5;1", [ "line 1"; "'#WERT!'" ]
      "x,θ\n#Error,1\n2,3", [ "line 2"; "'#Error'" ]
      "x,θ\n1,2\n####,####", [ "line 3"; "'####'" ]
      "id,x,θ\nA,1,2\n#4,,", [ "line 3"; "missing" ]
      "id,x,θ\nA,1,2\nTotal,1,2", [ "line 3"; "sum up" ]
      "x,θ\n-,-\n1,2", [ "line 2"; "'-'" ]
      "id,x,θ\nA,,\nB,1,2", [ "line 2"; "missing" ]
      "id,x,θ\n1,5,6\n#2,7,8", [ "line 3"; "comment or a point" ]
      "t x θ\n1 2\n3 4", [ "line 1"; "3 name(s)"; "2 cell(s)" ]
      "x,θ\n0.5,2,3\n0.7,4,5", [ "line 1"; "2 name(s)"; "3 cell(s)" ]
      "x θ E\n1 2 3\n1 2 3\n4 6", [ "line 4"; "2 cells" ]
      "# θ against x\n1 2", [ "line 1"; "another order" ]
      "theta_0,x_0\n1,2", [ "order is in doubt" ]
      "# x θ\n1 2\n# θ x\n3 4", [ "line 3"; "another order" ]
      "x,θ,note\n1,2,\"a\n3,4,b", [ "line 2"; "quote" ]
      "x,θ,note\n1,2,\"\n3,4,\"\n5,6,c", [ "line 2"; "quote" ]
      "1,2,3", [ "3 column"; "needs 2" ]
      "x,θ\n", [ "no rows" ]
      "PK\u0003\u0004", [ "not a text file" ]
      String('1', 2_000_000), [ "line 1"; "limit" ] ]

let private doubles (values: float list) = values |> Seq.collect BitConverter.GetBytes |> Array.ofSeq
let private cleanNpy = Samples.npy "<f8" "False" "(2, 2)" (doubles [ -1.5; 2.0; 0.25; 1234.5 ])

let private tables =
    gen {
        let! width = Gen.choose (1, 5)
        let! height = Gen.choose (1, 23)
        let number = Gen.map2 (fun n power -> float n / 7.0 * 10.0 ** float power) (Gen.choose (-999, 999))
        let cell = Gen.oneof [ number (Gen.choose (-320, 300)); Gen.map float (Gen.choose (-3, 2000)) ]
        return! Gen.arrayOfLength height (Gen.arrayOfLength width cell)
    }

[<Tests>]
let tests =
    testList
        "files, points"
        [ for name, text in Samples.tables do
              test name { Expect.equal (read text) points "points" }

          test "faults are named with their place" {
              for text, fragments in faults do
                  refuses ("points.csv" :: fragments) (fun () -> read text)

              refuses [ "no file" ] (fun () -> PointFile.Read "no-such-file.csv")
          }

          test "the columns are told, unless they are all taken in order" {
              let told text =
                  let notes = ResizeArray<string>()

                  withFile "a.csv" (utf8 text) (fun path ->
                      PointFile.Read(path, Nullable(), names, Action<string> notes.Add))
                  |> ignore

                  String.concat "\n" notes

              Expect.equal (told "x,θ\n1,2") "" "in order"
              Expect.stringContains (told "θ,E,x\n1,2,3") "3 'x', 1 'θ'" "chosen"
              Expect.stringContains (told "x,θ\nplace,angle\n1,2") "Line 2" "a second row of words"
              let law = withFile "a.csv" (utf8 "θ,x\n1,2") (fun path -> Distribution.Points(path, 0.1, names))
              Expect.stringContains law.Notes[0] "2 'x', 1 'θ'" "a distribution's note"
          }

          test "two files give the same pair of clouds in either order" {
              let pair isWeighted (one: string) (other: string) =
                  withFile "a.csv" (utf8 one) (fun first ->
                      withFile "b.csv" (utf8 other) (fun second -> PointFilePair.Read(first, second, isWeighted, null)))

              for one, other, isWeighted, expected in
                  [ "# x v\n1 2", "# v x\n2 1", false, [| 2.0; 1.0 |]
                    "x,v\nm,m/s\n1,2", "v,id,x\n2,A,1", false, [| 2.0; 1.0 |]
                    "x,v,note\n1,2,a", "note,x,v\nb,1,2", false, [| 1.0; 2.0 |]
                    "\"x\" \"v\"\n\"7\" 1 2", "1,2", false, [| 1.0; 2.0 |]
                    "x\n1,5", "1.5", false, [| 1.5 |]
                    "w,x\n3,1", "x,w\n1,3", true, [| 1.0; 3.0 |] ] do
                  Expect.equal (pair isWeighted one other) (struct ([| expected |], [| expected |])) one
                  Expect.equal (pair isWeighted other one) (struct ([| expected |], [| expected |])) other

              for one, other, isWeighted in
                  [ "t,x\n1,2", "x,v\n1,2", false; "1,2,3", "1,2", false; "a,b\n1,2", "b,a\n1,2", true ] do
                  refuses [ ".csv" ] (fun () -> pair isWeighted one other)
                  refuses [ ".csv" ] (fun () -> pair isWeighted other one)
          }

          test "an array of too many points is refused by its header" {
              let header rows = Samples.npy "<f8" "False" $"({rows}, 2)" [||]
              refuses [ "10,000,000 points" ] (fun () -> readBytes "a.npy" (header 10_000_001))
              refuses [ "200,000 points" ] (fun () -> withFile "a.npy" (header 200_001) Distribution.Points)
          }

          test "every encoding gives the same text" {
              let text = "θ,x\r\n2,-1.5\r1234.5,0.25\n"

              for encoding in [ Encoding.UTF8; Encoding.Unicode; Encoding.BigEndianUnicode ] do
                  for mark in [ encoding.GetPreamble(); [||] ] do
                      let bytes = Array.append mark (encoding.GetBytes text)
                      Expect.equal (withFile "a.txt" bytes TextFile.Read) "θ,x\n2,-1.5\n1234.5,0.25\n" "text"
                      Expect.equal (readBytes "a.csv" bytes) points "points"

              Expect.equal (withFile "a.txt" [| 0xB5uy; 0x96uy; 0x31uy |] TextFile.Read) "µ–1" "Windows-1252"
              refuses [ "limit" ] (fun () -> withFile "a.txt" (utf8 text) (fun path -> TextFile.Read(path, 10)))
          }

          test "text whose encoding is in doubt is refused" {
              let read (parts: byte[] list) = withFile "a.txt" (Array.concat parts) TextFile.Read
              let western = Encoding.Latin1.GetBytes "Größe à 5 °C\n"
              let cyrillic = CodePagesEncodingProvider.Instance.GetEncoding(1251).GetBytes "Поток"
              Expect.equal (read [ western ]) "Größe à 5 °C\n" "Western letters"

              for parts in [ [ western; cyrillic ]; [ western; utf8 "Itô" ]; [ utf8 "\uFEFF\n"; western ] ] do
                  refuses [ "a.txt, line 2"; "UTF-8" ] (fun () -> read parts)
          }

          test "one column with decimal commas is read only where that is certain" {
              Expect.equal
                  (readAs (Nullable 1) "x\n1,5\n2\n-3,25")
                  [| [| 1.5 |]; [| 2.0 |]; [| -3.25 |] |]
                  "under one name"

              Expect.equal (readAs (Nullable()) "1,5\n2,7") [| [| 1.0; 5.0 |]; [| 2.0; 7.0 |] |] "plain pairs"
              refuses [ "line 1"; "'1,5'"; "decimal mark" ] (fun () -> readAs (Nullable 1) "1,5\n2,7")
              refuses [ "line 2"; "one number or two" ] (fun () -> readAs (Nullable()) "x\n1,5\n2,7")
          }

          test "damage just below the header is not taken for a second header" {
              refuses [ "line 2"; "#DIV/0!" ] (fun () -> readAs (Nullable 1) "x\n#DIV/0!\n2.5")
              refuses [ "line 2" ] (fun () -> readAs (Nullable 1) "x\nabout 1.5\n2.5\n3.5")
              refuses [ "line 2"; "missing" ] (fun () -> readAs (Nullable()) "x,y\n1.5,\n2.5,")
          }

          test "NPY in any precision, byte order and layout" {
              let bigEndian = [| -1.5f; 0.25f; 2.0f; 1234.5f |] |> Array.collect (BitConverter.GetBytes >> Array.rev)
              Expect.equal (readBytes "a.npy" cleanNpy) points "doubles by row"
              Expect.equal (readBytes "a.dat" (Samples.npy ">f4" "True" "(2, 2)" bigEndian)) points "singles by column"
              let vector = Samples.npy "<i2" "False" "(2,)" [| 255uy; 255uy; 0uy; 1uy |]
              Expect.equal (readBytes "a.npy" vector) [| [| -1.0; 256.0 |] |] "one point"
              Expect.equal (withFile "a.npy" vector PointFile.Read) [| [| -1.0 |]; [| 256.0 |] |] "one column"
              refuses [ "cut short" ] (fun () -> readBytes "a.npy" cleanNpy[.. cleanNpy.Length - 2])
              refuses [ "c16" ] (fun () -> readBytes "a.npy" (Samples.npy "<c16" "False" "(0, 2)" [||]))

              refuses [ "transpose" ] (fun () ->
                  readBytes "a.npy" (Samples.npy "|u1" "False" "(2, 3)" (Array.zeroCreate 6)))
          }

          property "what is written reads back to the same bits" 60 (Gen.zip tables (Gen.elements [ "a.csv"; "a.NPY" ]))
          <| fun (table, name) ->
              inFolder (fun folder ->
                  let path = Path.Combine(folder, name)
                  let header = Array.init table[0].Length (fun j -> $"x[{j + 1}]")
                  TableWriter.Write(path, header, table)
                  let chunks = PointFile.ReadChunks(path, Nullable(), header, 5) |> Array.ofSeq
                  Expect.equal chunks (Array.chunkBySize 5 table) "chunks")

          test "chunks come before the rest of the file is read" {
              withFile "a.csv" (utf8 (String.replicate 1000 "1.5,2\n" + "oops")) (fun path ->
                  Expect.hasLength (Seq.head (PointFile.ReadChunks(path, 2, null, 10))) 10 "the first chunk"
                  refuses [ "line 1001" ] (fun () -> PointFile.Read path))
          }

          test "a failed write leaves the old file and nothing else" {
              withFile "a.csv" "old"B (fun path ->
                  Expect.throwsT<NumericalException>
                      (fun () -> TableWriter.Write(path, names, [ [| 1.0; nan |] ]))
                      "NaN"

                  refuses [ ".csv or .npy" ] (fun () -> TableWriter.Write(path + ".xlsx", names, points))
                  refuses [ "Cannot write" ] (fun () -> TableWriter.Write(Path.Combine(path, "b.csv"), names, points))

                  Expect.equal
                      (Directory.GetFiles(Path.GetDirectoryName path), File.ReadAllText path)
                      ([| path |], "old")
                      "files")
          }

          test "text stays text in a spreadsheet" {
              use writer = new StringWriter()
              TableWriter.WriteCells(writer, [| "=x"; "a,\"b\"" |], [ [| box "-1+2"; box -0.5 |] ])
              Expect.equal (string writer) "'=x,\"a,\"\"b\"\"\"\n'-1+2,-0.5\n" "CSV"
          } ]
