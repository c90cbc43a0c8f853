name: napari-mrf-zoom
display_name: MR fingerprinting
icon: napari_mrf_zoom.plugin:icon.svg
visibility: public
categories: [Image Processing, Measurement]
contributions:
  commands:
    - id: napari-mrf-zoom.widget
      title: Fit an MR fingerprinting stack
      python_name: napari_mrf_zoom.plugin.widget:MrfZoomWidget
    - id: napari-mrf-zoom.get_reader
      title: Open an MRF stack, a raw scan, a schedule, a basis, a protocol or saved maps
      python_name: napari_mrf_zoom.plugin.reader:get_reader
    - id: napari-mrf-zoom.write_npz
      title: Save MRF maps for NumPy
      python_name: napari_mrf_zoom.plugin.writer:write_npz
    - id: napari-mrf-zoom.write_mat
      title: Save MRF maps for MATLAB
      python_name: napari_mrf_zoom.plugin.writer:write_mat
    - id: napari-mrf-zoom.write_nifti_folder
      title: Save MRF maps as a BIDS derivative
      python_name: napari_mrf_zoom.plugin.writer:write_nifti_folder
    - id: napari-mrf-zoom.brain
      title: Simulate a bSSFP brain slice
      python_name: napari_mrf_zoom.plugin.samples:brain
    - id: napari-mrf-zoom.noisy_brain
      title: Simulate a noisy bSSFP brain slice
      python_name: napari_mrf_zoom.plugin.samples:noisy_brain
    - id: napari-mrf-zoom.fisp_brain
      title: Simulate a FISP brain slice
      python_name: napari_mrf_zoom.plugin.samples:fisp_brain
    - id: napari-mrf-zoom.spiral_brain
      title: Simulate an undersampled bSSFP brain slice
      python_name: napari_mrf_zoom.plugin.samples:spiral_brain
    - id: napari-mrf-zoom.raw_brain
      title: Open a raw FISP scan of a brain slice
      python_name: napari_mrf_zoom.plugin.samples:raw_brain
    - id: napari-mrf-zoom.nist_plate
      title: Simulate the MnCl2 plate of the ISMRM/NIST phantom
      python_name: napari_mrf_zoom.plugin.samples:nist_plate

  widgets:
    - command: napari-mrf-zoom.widget
      display_name: MRF ZOOM

  # TIFF opens in the widget. Claiming it here would put a "choose reader" dialog in front of
  # everyone who drops a microscopy image. Folders are claimed for BIDS folders of maps.
  readers:
    - command: napari-mrf-zoom.get_reader
      accepts_directories: true
      filename_patterns:
        ["*.npz", "*.npy", "*.mat", "*.h5", "*.hdf5", "*.mrd", "*.nii", "*.nii.gz", "*.cfl",
         "*.csv", "*.tsv", "*.txt", "*.json", "*.seq", "*.dat"]

  # napari prefers the writer that names the fewest layer types. Naming all seven ranks these
  # after its own, so they write only when they are asked for.
  writers:
    - command: napari-mrf-zoom.write_npz
      display_name: maps for NumPy
      layer_types: &any_layers [image+, labels*, points*, shapes*, surface*, tracks*, vectors*]
      filename_extensions: [.npz]
    - command: napari-mrf-zoom.write_mat
      display_name: maps for MATLAB
      layer_types: *any_layers
      filename_extensions: [.mat]
    - command: napari-mrf-zoom.write_nifti_folder
      display_name: maps as a BIDS folder of NIfTI files
      layer_types: *any_layers

  sample_data:
    - command: napari-mrf-zoom.brain
      key: brain
      display_name: Brain slice, bSSFP (64 x 64)
    - command: napari-mrf-zoom.noisy_brain
      key: noisy_brain
      display_name: Noisy brain slice, bSSFP (128 x 128)
    - command: napari-mrf-zoom.fisp_brain
      key: fisp_brain
      display_name: Brain slice, FISP (96 x 96)
    - command: napari-mrf-zoom.spiral_brain
      key: spiral_brain
      display_name: Undersampled brain slice, spiral bSSFP (128 x 128)
    - command: napari-mrf-zoom.raw_brain
      key: raw_brain
      display_name: Raw k-space of a brain slice, radial FISP (32 x 32)
    - command: napari-mrf-zoom.nist_plate
      key: nist_plate
      display_name: NIST plate, FISP (MnCl2, serial 85, 3 T, 20 C)
