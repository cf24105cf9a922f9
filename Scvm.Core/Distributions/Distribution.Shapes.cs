namespace Scvm;

// The distributions that are given by data: clouds, pictures and solids.
public abstract partial class Distribution
{
    /// <summary>A Gaussian on each point.</summary>
    /// <param name="points">One row per point.</param>
    /// <param name="bandwidth">
    /// The Gaussians' standard deviation; by default from Scott's rule. With 0 there are only the points, and no
    /// density.
    /// </param>
    /// <param name="weights">One per point, rescaled to sum to 1; equal by default.</param>
    /// <example>
    /// <code>
    /// var cloud = Distribution.Points([[0, 0], [1, 0], [0, 2]], bandwidth: 0.1);
    /// </code>
    /// </example>
    public static Distribution Points(double[][] points, double? bandwidth = null, double[]? weights = null)
    {
        var (flat, dimension) = Require.Rows(points, "points");
        return Smoothing.Apply(new(flat, dimension, weights), bandwidth, "points");
    }

    /// <summary>A Gaussian on each point of a CSV or NPY file.</summary>
    /// <param name="path">The file, with one row per point.</param>
    /// <param name="bandwidth">
    /// The Gaussians' standard deviation; by default from Scott's rule. With 0 there are only the points, and no
    /// density.
    /// </param>
    /// <param name="variables">
    /// The names of the coordinates. A header that has them chooses the columns and their order.
    /// </param>
    /// <example>
    /// <code>
    /// File.WriteAllLines("cloud.csv", ["v,x", "0,1", "2,3", "1,5"]);
    /// var cloud = Distribution.Points("cloud.csv", bandwidth: 0.1, variables: ["x", "v"]);
    /// </code>
    /// </example>
    public static Distribution Points(string path, double? bandwidth = null, IReadOnlyList<string>? variables = null)
    {
        Smoothing.RequireRoom(PointFile.DeclaredSize(path, variables?.Count)?.Rows ?? 0, bandwidth);
        var notes = new List<string>();
        var (flat, dimension) = Require.Rows(PointFile.Read(path, null, variables, notes.Add), "points");
        return Smoothing.Apply(new(flat, dimension), bandwidth, "points", [.. notes]);
    }

    /// <summary>
    /// What is drawn in a PNG file, centred in the unit square with y upwards. The ink is whatever differs from the
    /// picture's rim.
    /// </summary>
    /// <param name="path">The file.</param>
    /// <param name="bandwidth">
    /// The standard deviation of the Gaussian on each inked pixel; by default 0.02, or half a pixel if that is more.
    /// </param>
    public static Distribution Image(string path, double? bandwidth = null) =>
        ImageDistribution.Of(PngFile.Read(path), bandwidth, $"The image '{path}'");

    /// <summary>
    /// What is drawn in a grey picture, centred in the unit square with y upwards. The ink is whatever differs from the
    /// picture's rim.
    /// </summary>
    /// <param name="brightness">The rows of pixels from the top, on any scale.</param>
    /// <param name="bandwidth">
    /// The standard deviation of the Gaussian on each inked pixel; by default 0.02, or half a pixel if that is more.
    /// </param>
    /// <example>
    /// <code>
    /// var bar = Distribution.Image([[0, 0, 0, 0], [0, 1, 1, 0], [0, 0, 0, 0]]);
    /// </code>
    /// </example>
    public static Distribution Image(double[][] brightness, double? bandwidth = null)
    {
        int width = brightness.Length > 0 ? brightness[0].Length : 0;
        if (width == 0 || brightness.Any(row => row.Length != width))
        {
            throw new InputException("An image needs one or more rows of equal length.");
        }

        double[] pixels = Require.Finite([.. brightness.SelectMany(row => row)], "image");
        double low = pixels.Min();
        double range = Math.Max(pixels.Max() - low, double.Epsilon);
        float[] levels = [.. pixels.Select(pixel => (float)((pixel - low) / range))];
        return ImageDistribution.Of(new GreyImage(width, brightness.Length, levels, null), bandwidth, "The image");
    }

    /// <summary>
    /// The inside of the closed surface in an OBJ file, in the file's coordinates, as 20,000 evenly spread points.
    /// </summary>
    /// <param name="path">The file.</param>
    /// <param name="bandwidth">
    /// The standard deviation of the Gaussian on each point; by default 0.6 of their spacing. With 0 there is no
    /// density.
    /// </param>
    public static Distribution Mesh(string path, double? bandwidth = null)
    {
        var (vertices, faces) = ObjFile.Read(path);
        return Solid.Fill(vertices, faces, bandwidth, $"The mesh '{path}'");
    }

    /// <summary>The inside of a closed surface, as 20,000 evenly spread points.</summary>
    /// <param name="vertices">Three coordinates each.</param>
    /// <param name="faces">Polygons, as indices of vertices counted from 0.</param>
    /// <param name="bandwidth">
    /// The standard deviation of the Gaussian on each point; by default 0.6 of their spacing. With 0 there is no
    /// density.
    /// </param>
    /// <example>
    /// <code>
    /// double[][] vertices = [[0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1]];
    /// var tetrahedron = Distribution.Mesh(vertices, faces: [[0, 2, 1], [0, 1, 3], [0, 3, 2], [1, 2, 3]]);
    /// </code>
    /// </example>
    public static Distribution Mesh(double[][] vertices, int[][] faces, double? bandwidth = null) =>
        Solid.Fill(vertices, faces, bandwidth, "The mesh");
}
