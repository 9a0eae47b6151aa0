//! Finds Vulkan or Metal devices.

use cubecl::wgpu::{AutoGraphicsApi, GraphicsApi, WgpuDevice, WgpuRuntime};
use wgpu::{DeviceType, Instance, InstanceDescriptor};

use super::backend::{DeviceHandle, FoundDevice};
use crate::DeviceLink;
use crate::gpu::Gpu;

/// Lists the devices, with discrete GPUs first. A software driver is offered only where there is no
/// GPU, and with a warning. It counts as two devices, so that work can be shared as among GPUs.
pub(super) fn find() -> Result<Vec<FoundDevice>, String> {
    let backends = AutoGraphicsApi::backend().into();
    let instance = Instance::new(InstanceDescriptor {
        backends,
        ..InstanceDescriptor::new_without_display_handle()
    });
    let adapters = pollster::block_on(instance.enumerate_adapters(backends));

    // cubecl numbers the devices of each type separately, from 0.
    let of_type = |kind: DeviceType, handle: fn(usize) -> WgpuDevice| {
        let infos = adapters.iter().map(|adapter| adapter.get_info());
        let names = infos.filter(move |info| info.device_type == kind).map(|info| info.name);
        names.enumerate().map(move |(index, description)| FoundDevice {
            description,
            handle: DeviceHandle::Wgpu(handle(index)),
        })
    };
    let mut found: Vec<FoundDevice> = of_type(DeviceType::DiscreteGpu, WgpuDevice::DiscreteGpu)
        .chain(of_type(DeviceType::IntegratedGpu, WgpuDevice::IntegratedGpu))
        .chain(of_type(DeviceType::VirtualGpu, WgpuDevice::VirtualGpu))
        .collect();
    if found.is_empty() {
        let software = of_type(DeviceType::Cpu, |_| WgpuDevice::Cpu).next();
        let software = software.ok_or("no Vulkan or Metal device is here; use --devices cpu")?;
        tracing::warn!(
            "wgpu finds no GPU, only {}, which imitates one on the CPU; \
             --devices cpu is far faster",
            software.description
        );
        // With no GPU, cubecl's default device is a second connection to the same driver.
        let handle = DeviceHandle::Wgpu(WgpuDevice::DefaultDevice);
        found = vec![software.clone(), FoundDevice { handle, ..software }];
    }
    Ok(found)
}

pub(super) fn open(device: &WgpuDevice, name: &str) -> DeviceLink {
    DeviceLink::new(Gpu::<WgpuRuntime>::open(device.clone(), name, false))
}
