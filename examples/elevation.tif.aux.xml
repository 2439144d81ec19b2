<PAMDataset>
  <PAMRasterBand band="1">
    <Metadata>
      <MDI key="STATISTICS_MAXIMUM">2486</MDI>
      <MDI key="STATISTICS_MEAN">919.53353919713</MDI>
      <MDI key="STATISTICS_MINIMUM">1</MDI>
      <MDI key="STATISTICS_STDDEV">565.21152685731</MDI>
      <MDI key="STATISTICS_VALID_PERCENT">65.36</MDI>
    </Metadata>
  </PAMRasterBand>
</PAMDataset>
