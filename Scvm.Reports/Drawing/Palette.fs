namespace Scvm.Reports

open System

/// A colour in sRGB.
[<Struct>]
type internal Colour = { Red: byte; Green: byte; Blue: byte }

/// The colours of every picture and page.
module internal Palette =
    let private ofHex (code: int) = { Red = byte (code >>> 16); Green = byte (code >>> 8); Blue = byte code }

    let toHex (colour: Colour) = "#" + Convert.ToHexStringLower [| colour.Red; colour.Green; colour.Blue |]

    let paper = ofHex 0xffffff
    let ink = ofHex 0x1f2933
    let muted = ofHex 0x66727f
    let rule = ofHex 0xd5dae0
    let obstacle = ofHex 0x4a4f57
    let particle = ofHex 0xe8702a

    // Okabe and Ito's colours, which stay distinct under the common kinds of colour blindness.
    let private distinct = Array.map ofHex [| 0x0072b2; 0xd55e00; 0x009e73; 0xcc79a7; 0xe69f00; 0x56b4e9 |]

    /// The colour of the curve with this index.
    let series (index: int) = distinct[index % distinct.Length]

    /// From Ottosson's Oklab, in which equal distances look equally different. The hue is in degrees.
    let private ofOklch (lightness: float) (chroma: float) (hue: float) =
        let angle = hue * Math.PI / 180.0
        let a = chroma * cos angle
        let b = chroma * sin angle

        // These are the responses of the eye's cones to long, medium and short waves.
        let long = pown (lightness + 0.3963377774 * a + 0.2158037573 * b) 3
        let medium = pown (lightness - 0.1055613458 * a - 0.0638541728 * b) 3
        let short = pown (lightness - 0.0894841775 * a - 1.2914855480 * b) 3

        // This is sRGB's transfer function, from linear light to a byte.
        let encode linear =
            let value = if linear <= 0.0031308 then 12.92 * linear else 1.055 * linear ** (1.0 / 2.4) - 0.055
            byte (Math.Clamp(255.0 * value + 0.5, 0.0, 255.0))

        { Red = encode (4.0767416621 * long - 3.3077115913 * medium + 0.2309699292 * short)
          Green = encode (-1.2684380046 * long + 2.6097574011 * medium - 0.3413193965 * short)
          Blue = encode (-0.0041960863 * long - 0.7034186147 * medium + 1.7076147010 * short) }

    /// White through teal to navy, in equal steps of perceived lightness.
    let ramp =
        Array.init 256 (fun step ->
            let share = float step / 255.0
            ofOklch (1.0 - 0.72 * share) (0.115 * sin (2.1 * share)) (190.0 + 80.0 * share))

    /// The ramp's colour at a share from 0 to 1.
    let shade (share: float) = ramp[Math.Clamp(int (255.0 * share + 0.5), 0, 255)]

    /// The colour of a point of a cloud, from dark at 0, the farthest, to light at 1, the nearest.
    let depth (nearness: float) = shade (1.0 - 0.82 * Math.Clamp(nearness, 0.0, 1.0))
