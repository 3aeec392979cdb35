cmake_minimum_required(VERSION 3.16)
project(gusto_planner)

find_package(ament_cmake REQUIRED)
find_package(ament_cmake_python REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(action_msgs REQUIRED)
find_package(builtin_interfaces REQUIRED)
find_package(geometry_msgs REQUIRED)
find_package(std_msgs REQUIRED)

rosidl_generate_interfaces(${PROJECT_NAME}
  action/Fly.action
  action/FlyTo.action
  msg/Approach.msg
  msg/Rule.msg
  msg/Status.msg
  msg/Visit.msg
  msg/Trajectory.msg
  msg/TrajectoryPoint.msg
  DEPENDENCIES action_msgs builtin_interfaces geometry_msgs std_msgs
)

# The generator already installs a Python package of this name, so ament_python_install_package
# would clash with it. These rules come later, and add the source to the same folder.
install(DIRECTORY ${PROJECT_NAME} DESTINATION ${PYTHON_INSTALL_DIR} PATTERN "*.pyc" EXCLUDE)
install(DIRECTORY config DESTINATION ${PYTHON_INSTALL_DIR}/${PROJECT_NAME})
install(DIRECTORY config launch DESTINATION share/${PROJECT_NAME} PATTERN "*.pyc" EXCLUDE)
install(PROGRAMS scripts/planner scripts/relay scripts/simulator DESTINATION lib/${PROJECT_NAME})
install(PROGRAMS scripts/gusto DESTINATION bin)

option(COMPILE_KERNELS "Compile the kernels now, and not on first use" ON)
set(KERNELS ${CMAKE_CURRENT_BINARY_DIR}/machine_code)
if(COMPILE_KERNELS)
  configure_file(scripts/compile_kernels.cmake.in compile_kernels.cmake @ONLY)
  install(SCRIPT ${CMAKE_CURRENT_BINARY_DIR}/compile_kernels.cmake)
endif()

if(BUILD_TESTING)
  find_package(ament_cmake_pytest REQUIRED)
  ament_add_pytest_test(tests test
    TIMEOUT 1800
    WORKING_DIRECTORY ${CMAKE_CURRENT_SOURCE_DIR}
    ENV PYTEST_DISABLE_PLUGIN_AUTOLOAD=1 OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1
      GUSTO_KERNEL_CACHE=${KERNELS}
  )
endif()

ament_export_dependencies(rosidl_default_runtime)
ament_package()
